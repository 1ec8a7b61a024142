"""Clock, files, memory, supervision and recovery."""
