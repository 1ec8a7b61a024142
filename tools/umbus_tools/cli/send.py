"""`umbus send`: a single request, or any SND_UD, to one meter or to all."""

import argparse
import asyncio
import json

from umbus import commands
from umbus.link import BusError
from umbus.master import FCB, SND_UD, Master
from umbus_tools.commissioning import options
from umbus_tools.commissioning.session import bad_values_as_usage, open_master, with_meter
from umbus_tools.errors import UsageError

_BROADCAST = 255
_ACK = b"\xe5"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_meter_arguments(parser, _address_or_broadcast)
    parser.add_argument(
        "request",
        nargs="+",
        metavar="REQUEST",
        help="reset (SND_NKE), alarm (REQ_UD1), status (REQ_SKE), or a SND_UD in hex from its "
        "CI field on. ADDRESS 255 broadcasts a reset or a SND_UD",
    )
    parser.add_argument(
        "--control",
        type=str.upper,
        choices=("43", "53", "73"),
        default=f"{SND_UD | FCB:X}",
        help="the C field of a SND_UD to one meter (default: 73)",
    )
    options.add_json_argument(parser)


def run(args: argparse.Namespace) -> int:
    request = " ".join(args.request)
    payload = b""
    if request not in ("reset", "alarm", "status"):
        try:
            payload = options.hex_bytes(request)
        except argparse.ArgumentTypeError:
            pass
        if not payload:
            raise UsageError("a request is reset, alarm, status, or bytes in hex such as 50 10")
    reply = (
        _broadcast(args, request, payload)
        if args.address == _BROADCAST
        else _ask(args, request, payload)
    )
    if args.json:
        print(json.dumps({"reply": reply.hex().upper() or None}))
    elif reply == _ACK:
        print("E5: no alarm" if request == "alarm" else "E5: received")
    elif len(reply) == 1:
        print(f"{reply.hex().upper()} in place of E5: received, if the converter garbles each E5")
    else:
        print(reply.hex(" ").upper() or "sent; no meter answers a broadcast")
    return 0


def _broadcast(args: argparse.Namespace, request: str, payload: bytes) -> bytes:
    if request in ("alarm", "status"):
        raise UsageError(f"no meter answers a broadcast, so `{request}` needs one meter's address")
    with open_master(args, args.baud) as master, bad_values_as_usage():
        asyncio.run(commands.broadcast(master, payload))
    return b""


def _ask(args: argparse.Namespace, request: str, payload: bytes) -> bytes:
    target = options.target_from(args)

    async def ask(master: Master) -> bytes:
        if request == "alarm":
            return await commands.request_alarm(master, target)
        if request == "status":
            return await commands.request_status(master, target)
        if payload:
            return await commands.send_user_data(master, target, payload, int(args.control, 16))
        if not await master.rewind(target):
            raise BusError("silence", "no reply")
        return master.ack or _ACK

    return with_meter(args, target, ask)


def _address_or_broadcast(text: str) -> int | str:
    return _BROADCAST if text == str(_BROADCAST) else options.address(text)
