"""Names a meter in topics by the roster alone. The logger itself goes by the register of meters."""

from umbus_logger.places.register import has_id
from umbus_logger.polling.meter import Meter, find_meter


def topic_name(meters: list[Meter], address: str, meter_id: str | None) -> str:
    """Gives what stands for a meter in topics: its name, else its id, else its address."""
    meter = find_meter(meters, address)
    if meter and meter.name:
        return meter.name
    if meter_id is None or not has_id(meter_id):
        return address
    for other in meters:  # one housing can hold two meters with one id
        if other.address.startswith(meter_id) and other is not meter:
            return address
    return meter_id
