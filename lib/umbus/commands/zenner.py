"""Zenner heat meters. The master itself knows their point-to-point request, C = 4B at FE."""

# Sent without FCB, as the document prints it. It lasts until the next SND_NKE, which is
# the command for the predefined list.
MAXIMUM_LIST = (0x43, b"\x51\x7f\x7e", False)
