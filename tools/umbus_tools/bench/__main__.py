"""Runs the benchmarks named on the command line, or all. Exits 1 if a target is missed."""

import argparse
import importlib
import sys

_BENCHMARKS = (
    "decoder",
    "bus",
    "search",
    "flash",
    "archives",
    "battery",
    "month",
    "year",
    "fleet",
    "updates",
)
_VERDICTS = {True: "met", False: "MISSED", None: ""}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m umbus_tools.bench")
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(_BENCHMARKS))
    names = parser.parse_args().names or _BENCHMARKS
    if unknown := set(names) - set(_BENCHMARKS):
        parser.error(f"no benchmark {', '.join(unknown)}; choose from {', '.join(_BENCHMARKS)}")
    missed = False
    for name in names:
        print(name)
        for figure in importlib.import_module(f"umbus_tools.bench.{name}").measure():
            target = f"  [{figure.target}: {_VERDICTS[figure.met]}]" if figure.target else ""
            print(f"  {figure.name}: {figure.value}{target}", flush=True)
            missed |= figure.met is False
    return int(missed)


sys.exit(main())
