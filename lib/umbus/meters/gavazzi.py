"""Any other Carlo Gavazzi. What a subunit means differs from model to model."""

from umbus.meters.profile import ELECTRICITY, Profile

PROFILE = Profile(
    media=ELECTRICITY,
    labels="""
dimensionless Power factor
""",
)
