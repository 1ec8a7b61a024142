"""What the commands that talk to a bus share."""
