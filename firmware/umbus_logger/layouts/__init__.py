"""Layouts on flash: a job works out each kind of telegram once, and all other parts read that."""
