"""Day ends and month ends, which are copied from the log and outlast it."""
