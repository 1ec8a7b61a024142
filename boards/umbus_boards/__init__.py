"""All that touches hardware: one module a port."""
