"""Leaves no meter selected, which would answer another master at 253. Loaded for each use."""

from umbus.steps import deselect

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus.master import Master
    from umbus_logger.polling.meter import Meter


async def deselect_after(master: "Master", meters: "list[Meter]") -> None:
    """For the holder of the bus's lock, once these meters have been selected in this order."""
    # A selection has deselected the others that could hear it: those at its baud rate.
    last_at_rate = {meter.options.get("baud") or master.baud: meter for meter in meters}
    for meter in last_at_rate.values():
        await deselect(master, meter.target())
