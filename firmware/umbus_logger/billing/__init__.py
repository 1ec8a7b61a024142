"""Day and month ends, and the consumption between them. The same on a board and on a PC."""
