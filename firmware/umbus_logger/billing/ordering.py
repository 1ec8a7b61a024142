"""Puts each place's entries in order, in a heap that cannot hold them all.

The archives are written address by address. So a meter's last entries at one address, its
stragglers, may follow its first at the next.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    from umbus_logger.billing.consumption import Booking


def in_order(read: "Callable[[], Iterator[Booking | None]]") -> "Iterator[Booking | None]":
    """Reads twice. A straggler comes in its turn, and again where it stands."""
    newest: dict[str, tuple] = {}  # by label: the order and the address
    stragglers: list[Booking] = []
    for booking in read():
        if booking:
            address = booking.reading.address()
            order, last_address = newest.get(booking.label, ((), address))
            if booking.order > order:
                newest[booking.label] = (booking.order, address)
            elif address != last_address:  # or it only stands twice
                stragglers.append(booking)
        yield None
    stragglers.sort(key=lambda each: each.order)
    for booking in read():
        if booking:
            for each in stragglers[:]:
                if each.label == booking.label and each.order < booking.order:
                    stragglers.remove(each)
                    yield each
        yield booking
