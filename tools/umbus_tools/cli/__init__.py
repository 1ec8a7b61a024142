"""The `umbus` command. Each subcommand is a module here with `add_arguments` and `run`."""

import argparse
import importlib
import io
import os
import sys

from umbus.errors import Error
from umbus_logger import VERSION
from umbus_tools.errors import CommandError

_COMMANDS = {
    "demo": "run the whole logger on simulated meters, with a built-in broker",
    "decode": "decode telegrams given as hex or as a capture",
    "scan": "find the meters on a bus",
    "read": "read one meter",
    "history": "read a meter's stored months, days or hours",
    "set": "change a meter's settings",
    "send": "send a single request or a raw SND_UD",
    "landis-gyr": "commands of the Landis+Gyr UH50",
    "flats": "take the meters' names and keys from a spreadsheet's CSV",
    "check": "check a configuration, and find what cannot work",
    "run": "run the firmware under MicroPython on this PC",
    "deploy": "install the firmware on a board",
    "backup": "save a board's configuration, keys, register and month ends",
    "update": "send a signed release to loggers over the network",
    "export": "write out every reading on a flash image or a board",
    "modbus": "propose a map of Modbus registers, and write it out as CSV",
    "simulate": "offer a bus of simulated meters on a socket or pty",
}
# What these commands need beyond `pip install .`.
_EXTRAS = {"demo": "sim", "run": "sim"} | dict.fromkeys(
    ("check", "deploy", "backup", "export", "update"), "deploy"
)
_INTERRUPTED = 130


def main(argv: list[str] | None = None) -> int:
    """Runs one subcommand and returns its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # m³ and °C, whatever the locale
    argv = sys.argv[1:] if argv is None else argv
    try:
        return _dispatch(argv)
    except CommandError as error:
        return _report(str(error), error.exit_status)
    except Error as error:
        return _report(str(error), 1)
    except ModuleNotFoundError as error:
        if argv[0] not in _EXTRAS:
            raise
        return _report(f'{error.name} is missing: pip install ".[{_EXTRAS[argv[0]]}]"', 1)
    except BrokenPipeError:
        # The reader (`| head`) has enough; keep the interpreter's last flush quiet too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        return _report(f"{error.filename}: {error.strerror}" if error.filename else str(error), 1)
    except KeyboardInterrupt:
        return _INTERRUPTED


def _dispatch(argv: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="umbus", description="Wired M-Bus master and logger.")
    parser.add_argument("--version", action="version", version=f"umbus {VERSION}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in _COMMANDS.items():
        subparser = subparsers.add_parser(name, help=summary, description=summary)
        # Only the chosen command is imported: the others may need extras, and cost start-up time.
        if argv[:1] == [name]:
            module = importlib.import_module(f"{__name__}.{name.replace('-', '_')}")
            module.add_arguments(subparser)
            subparser.set_defaults(run_command=module.run)
    if not argv:
        parser.exit(2, parser.format_help())
    args = parser.parse_args(argv)
    return args.run_command(args)


def _report(message: str, exit_status: int) -> int:
    print(f"umbus: {message}", file=sys.stderr)
    return exit_status
