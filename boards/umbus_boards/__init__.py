"""All that touches hardware: one module a port, and one line a board in `models`."""
