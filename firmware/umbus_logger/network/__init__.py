"""Joining, names, the time server, connections and TLS."""
