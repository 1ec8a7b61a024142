"""Alarms: which are on, their history, and what raises them."""
