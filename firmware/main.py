"""Starts the logger."""
