"""Tells builds apart, so that none reads the layouts that another has stored."""

BUILD = 0  # a deployment puts a checksum of the library's source here
