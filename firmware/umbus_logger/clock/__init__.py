"""Time zones, and checking a step of the clock. The clock itself is `system.timekeeper`."""
