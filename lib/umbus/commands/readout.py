"""Choosing what a read-out holds: a data set, and single records."""

from umbus.commands.base import parse_table, variant
from umbus.master import SND_UD, Master, Target
from umbus.read_options import send_steps

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from umbus.master import Step

__all__ = ["preparation", "undo_preparation"]

# Subcodes of the application reset: the standard's names, then Danfoss's and Landis+Gyr's.
_DATA_SETS = """
all 00  user 10  simple_billing 20  enhanced_billing 30  multi_tariff_billing 40
instantaneous 50  load_management 60  installation 80  testing 90
years 20  days 30  months 40  hours 60
consumption 10  billing 20  extended_billing 30  start_up 80
"""
_ZENNER_LISTS = ("predefined_list", "maximum_list")
_STORED_SUBCODES = (0x00, 0x51)  # Landis+Gyr's normal and fast mode
VENDORS = {"DFS": "danfoss", "LUG": "landis_gyr"}  # those with names for their records
_MOST_SELECTION_BYTES = 246


def preparation(data_set: "Any" = None, select: "Any" = None) -> "tuple[Step, ...]":
    """What `Target(prepare=…)` takes. Raises ValueError with what is allowed.

    `data_set` is a name or a subcode. `select` lists `vendor.name` or selection codes in hex.
    """
    steps = () if data_set is None else _data_set(data_set)
    if select is None:
        return steps
    if not (
        isinstance(select, (list, tuple)) and select and all(isinstance(n, str) for n in select)
    ):
        raise ValueError('select is a list such as ["danfoss.volume", "08 14"]')
    codes = b"".join(_selection_code(name) for name in select)
    if len(codes) > _MOST_SELECTION_BYTES:
        raise ValueError(f"a selection holds {_MOST_SELECTION_BYTES} bytes at most; leave some out")
    return steps + ((SND_UD, b"\x51" + codes, False),)


async def undo_preparation(master: Master, target: Target) -> None:
    """Returns a meter to its usual telegram, which other readers of the bus expect."""
    plain = variant(target)
    await master.rewind(plain)
    if target.manufacturer != "ZR_":  # for which SND_NKE does it
        # An application reset would also take a Landis+Gyr out of fast mode.
        payload = b"\x51\x7f" if target.manufacturer == "LUG" else b"\x50"
        await send_steps(master, plain, ((SND_UD, payload, False),))


def record_names(vendor: str) -> dict[str, str]:
    """A vendor's selection codes in hex, by name."""
    return parse_table(__import__("umbus.commands." + vendor, None, None, ("RECORDS",)).RECORDS)


def _data_set(choice: "Any") -> "tuple[Step, ...]":
    if choice in _ZENNER_LISTS:
        from umbus.commands.zenner import MAXIMUM_LIST

        return (MAXIMUM_LIST,) if choice == "maximum_list" else ()
    names = parse_table(_DATA_SETS)
    if isinstance(choice, str) and len(code := _from_hex(names.get(choice, choice))) == 1:
        choice = code[0]
    if type(choice) is not int or not 0 <= choice <= 255:
        raise ValueError(
            'a data set is a subcode (0 to 255, or hex such as "0x50") or one of: '
            + ", ".join(sorted(names) + list(_ZENNER_LISTS))
        )
    return ((SND_UD, bytes((0x50, choice)), choice in _STORED_SUBCODES),)


def _selection_code(name: str) -> bytes:
    vendor, _, record = name.partition(".")
    if vendor in VENDORS.values():
        names = record_names(vendor)
        if record not in names:
            raise ValueError(
                f'{vendor} has no record "{record}", only: ' + ", ".join(sorted(names))
            )
        return bytes.fromhex(names[record])
    code = _from_hex(name)
    # Any other DIF would write to the meter, at every poll.
    if not code or not (code[0] & 0x0F == 8 or code[0] == 0x7F):
        raise ValueError(
            f'"{name}" selects nothing; write danfoss.NAME, landis_gyr.NAME, '
            'or a selection code in hex with data field 8, such as "08 14"'
        )
    return code


def _from_hex(text: str) -> bytes:
    try:
        return bytes.fromhex("".join(text.lower().replace("0x", "").split()))
    except ValueError:
        return b""
