"""Benchmarks. Each module's `measure()` yields `Figure`s; `make bench` prints them."""

from typing import NamedTuple


class Figure(NamedTuple):
    """One measurement, and whether it meets its target (None where it has no target)."""

    name: str
    value: str
    target: str = ""
    met: bool | None = None
