"""Keeps track of which meter stands in which flat, and since when."""
