"""Carlo Gavazzi. What a subunit means differs from model to model."""

from umbus.meters.profile import ELECTRICITY, Profile

PROFILE = Profile(
    media=ELECTRICITY,
    models={0x00: "gavazzi_em24", 0x5A: "gavazzi_5a", 0xC7: "gavazzi_em340"},
    labels="""
dimensionless Power factor
""",
)
