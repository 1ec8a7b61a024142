"""Which readings an export is about."""

from umbus_logger.places.register import Stay, meter_of
from umbus_logger.store.readout import each_frame
from umbus_logger.system import files

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from umbus_logger.places.register import Place, Register
    from umbus_logger.store.readout import Reading


def chooser(
    asked: dict, register: "Register", is_configured: "Callable[[str], object]"
) -> "Callable[[Reading, Place], bool]":
    """`asked` may have `name`, `address`, or `meter`: a name, or else an address or an id.

    Raises ValueError if no place and no meter has ever been called so.
    """
    name, address, label = asked.get("name"), asked.get("address"), asked.get("meter")
    if not (name or address or label):
        return lambda reading, place: True
    is_name, is_known = bool(is_configured(name or label or "")), False
    number = (address or label or "").upper()
    for row in files.rows(register.path):
        stay = Stay(*row)
        is_name = is_name or stay.name == (name or label or "")
        is_known = is_known or number == stay.address or not address and number == stay.meter[:8]
    if is_name and not address:
        return lambda reading, place: place.name == (name or label)
    if not is_known:
        raise ValueError("no meter that has been read has this name, address or id")
    if address:
        return lambda reading, place: reading.address() == number
    return lambda reading, place: number in (reading.address(), _id_of(reading))


def _id_of(reading: "Reading") -> str:
    return meter_of(next(each_frame(reading.readout)))[:8]
