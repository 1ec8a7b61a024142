"""Serves the transparent TCP gateway. `polling/detours.py` undoes what its clients tell a meter."""
