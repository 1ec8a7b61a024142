"""Which meter stands in which flat, and since when."""
