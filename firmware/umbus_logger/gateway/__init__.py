"""The transparent TCP gateway, and undoing what its clients have told a meter."""
