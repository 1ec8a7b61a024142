"""Profiles: what a model's records mean beyond the standard. See docs/profiles.md."""
