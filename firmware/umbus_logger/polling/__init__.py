"""The meters, their schedule, and the search for more."""
