"""`umbus simulate`: a bus of simulated meters on a socket or a pty."""

import argparse
import os
import sys
import time
from datetime import datetime

from umbus_tools.commissioning import options
from umbus_tools.errors import CommandError, UsageError
from umbus_tools.simulator import Bus, HeatMeter, Meter, demo_meters, habit_meters, serve, serve_pty

_FIRST_ID = 70_000_001


def add_arguments(parser: argparse.ArgumentParser) -> None:
    place = parser.add_mutually_exclusive_group()
    place.add_argument(
        "--listen",
        type=options.number(0, 65535),
        default=0,
        metavar="PORT",
        help="the TCP port on 127.0.0.1 (default: any free one)",
    )
    place.add_argument("--pty", action="store_true", help="be a serial port instead")
    parser.add_argument("--baud", type=options.baud_rate, default=2400, help="default: 2400")
    parser.add_argument(
        "--meters",
        type=options.number(0, 250),
        metavar="N",
        help="N heat meters of one delivery, all at address 0, in place of the eight mixed ones",
    )
    parser.add_argument(
        "--habit",
        choices=list(habit_meters()),
        action="append",
        default=[],
        help="add a meter with this habit; may be given several times",
    )
    parser.add_argument("--delay", type=options.number(0, 5000), metavar="MS", help="of each reply")
    parser.add_argument("--echo", action="store_true", help="hand each request back")
    parser.add_argument(
        "--stray", type=options.hex_bytes, default=b"", metavar="HEX", help="after each request"
    )
    parser.add_argument(
        "--ack", type=options.hex_bytes, default=b"\xe5", metavar="HEX", help="in place of each E5"
    )
    parser.add_argument(
        "--noise",
        type=options.number(0, 1000),
        default=0,
        metavar="N",
        help="damage N in 1000 bytes of the replies",
    )
    parser.add_argument("--instant", action="store_true", help="answer without the wire's delays")


def run(args: argparse.Namespace) -> int:
    if args.pty and not hasattr(os, "openpty"):
        raise UsageError("this system has no ptys; leave out --pty")
    if len(args.ack) != 1:
        raise UsageError("--ack takes one byte, such as FD")
    bus = Bus(_meters(args), args.echo, args.stray, args.noise / 1000, ack=args.ack)
    server = (
        serve_pty(bus, args.instant)
        if args.pty
        else serve(bus, args.listen, args.baud, args.instant)
    )
    try:
        with server as served:
            for meter in bus.meters:
                kind = type(meter).__name__
                print(
                    f"{meter.primary:3}  {meter.id}  {meter.manufacturer}  {kind}", file=sys.stderr
                )
            print("Give this as --port, and end with Ctrl-C:", file=sys.stderr)
            print(served.url, flush=True)
            _watch(bus)
    except KeyboardInterrupt:
        pass
    except OSError as error:
        raise CommandError(f"cannot serve the bus: {os.strerror(error.errno or 0)}")
    return 0


def _meters(args: argparse.Namespace) -> list[Meter]:
    meters = demo_meters()
    if args.meters is not None:
        meters = [HeatMeter(0, _FIRST_ID + count) for count in range(args.meters)]
    meters += [meter for habit, meter in habit_meters().items() if habit in args.habit]
    for meter in meters:
        meter.baud, meter.clock = args.baud, datetime.now()
        if args.delay is not None:
            meter.delay_ms = args.delay
    return meters


def _watch(bus: Bus) -> None:
    while True:
        time.sleep(0.2)
        while bus.violations:
            print(f"referee: {bus.violations.pop(0)}", file=sys.stderr)
        for meter in bus.meters:
            del meter.sent[:-1]  # only tests look back, and this may run for weeks
