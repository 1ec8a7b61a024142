"""Enters a meter in the register when it, its name or its key is new."""

from umbus.records import records_of
from umbus_logger.places.register import Place, Stay, is_identifiable, meter_of
from umbus_logger.system import files

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from umbus_logger.alarms.state import Alarms
    from umbus_logger.places.lookup import Places
    from umbus_logger.polling.meter import Meter
    from umbus_logger.polling.roster import Roster

_LARGE_BYTES = 48 * 1024


class Enrolment:
    def __init__(self, places: "Places", roster: "Roster", alarms: "Alarms") -> None:
        self._places = places
        self._register = places.register
        self._roster = roster
        self._alarms = alarms

    def enter(self, meter: "Meter", frame: bytes, seq: int, utc_s: int | None) -> None:
        """Enters the meter of a read-out that is about to get this seq. It needs the bus's lock."""
        places, address = self._places, meter.address
        # No earlier reading counts as plain until the end, since this may fail halfway.
        plain_from_seq, places.plain_from_seq = places.plain_from_seq, seq + 1
        self._register.known.clear()
        places.changes += 1
        if self._add_stay(meter, frame, seq, utc_s):
            return
        _, place = self._register.places(address, meter_of(frame))[-1]
        has_new_namesake = place.shares_id and address not in places.odd_addresses
        if place == Place(meter.name, meter.key(), False):
            places.odd_addresses.discard(address)
        else:
            places.odd_addresses.add(address)
        if not has_new_namesake:  # Otherwise the other meter with this id has to be entered again.
            places.plain_from_seq = plain_from_seq

    def _add_stay(self, entry: "Meter", frame: bytes, seq: int, utc_s: int | None) -> bool:
        """Books the frame's meter to the entry's place. Returns whether that changes the past."""
        meter = meter_of(frame)
        here = self._last_at(entry.address)
        own = here if here and here.meter == meter else self._last_of(meter)
        is_away = bool(own and here and self._is_away(own, here, entry))
        name = own.name if own and is_away else entry.name
        key = _working_key(frame, entry.key()) or (own.key if own else None)
        stay = Stay(seq, utc_s, entry.address, meter, name, entry.name, key)
        detail = f'the meter of "{name}" answers at this address' if is_away else None
        self._alarms.report("meter_moved", is_away, entry, detail)
        if here and here[2:] == stay[2:]:
            return False
        if own and name and self._is_renamed(own, name):
            files.replace_rows(self._register.path, self._renamed(own, name))
        before = self._last_named(name) if name else here
        if before and before.meter != meter:
            detail = f"{meter[:8]} has taken the place of {before.meter[:8]}"
            self._alarms.report("meter_exchanged", True, entry, detail, again=True)
        # Two meters that take turns at one address must not fill the flash.
        latest = self._last_at(entry.address)
        if files.size_bytes(self._register.path) > _LARGE_BYTES:
            latest = own
        if not latest or latest[2:] != stay[2:]:
            files.append_row(self._register.path, tuple(stay))
        return bool(here or own or before)

    def _is_away(self, own: "Stay", here: "Stay", entry: "Meter") -> bool:
        """Tells whether a meter answers at another place's address, and so keeps its name.

        For example, the meters of Flat 1 and Flat 2 have swapped addresses, and nobody has changed
        the configuration. `own` is the meter's last stay, and `here` the last stay at this address.
        """
        if not own.name or own.name == entry.name or here.entry_name != entry.name:
            return False
        home = self._roster.named(own.name)
        holder = self._last_named(own.name)
        if not home or not holder or holder.meter != own.meter:
            return False
        # If it has answered at home meanwhile, there are two meters with one identity.
        at_home = self._last_at(home.address)
        has_twin = at_home and at_home.meter == own.meter and home.last_seq > own.from_seq
        return not (own is here and has_twin)

    def _is_renamed(self, own: "Stay", name: str) -> bool:
        """Tells whether `name` is a new name for the meter's place, which then covers its past.

        If the old name is still in use, or a place has had the new one, the meter has moved
        instead. Its earlier readings then keep their name.
        """
        if own.name and (self._roster.named(own.name) or self._last_named(own.name) != own):
            return False
        return not self._last_named(name)

    def _renamed(self, own: "Stay", name: str) -> "Iterator[tuple]":
        """Yields the register's rows, with the new name in each stay at the place of `own`."""
        for row in files.rows(self._register.path):
            stay = Stay(*row)
            is_same_place = own.name or own.address == stay.address or own.meter == stay.meter
            if stay.name == own.name and is_same_place:
                row[4] = name
                row[5] = name if stay.entry_name == stay.name else stay.entry_name
            yield tuple(row)

    def _last_at(self, address: str) -> "Stay | None":
        return _last(self._register.stays_at(address))

    def _last_of(self, meter: str) -> "Stay | None":
        stays = self._register.stays(meter) if is_identifiable(meter) else []
        return _last([stay for stay in stays if stay.meter == meter])

    def _last_named(self, name: str) -> "Stay | None":
        found = None
        # How a name is escaped in the file is the interpreter's choice.
        is_plain = all(" " <= letter <= "~" and letter not in '"\\' for letter in name)
        for row in files.rows(self._register.path, name.encode() if is_plain else b""):
            if (stay := Stay(*row)).name == name:
                found = stay
        return found


def _last(stays: "list[Stay]") -> "Stay | None":
    return stays[-1] if stays else None


def _working_key(frame: bytes, key: bytes | None) -> str | None:
    """A mistyped key is not kept, so that the right one opens the earlier readings too."""
    return key.hex() if key and records_of(frame, key) else None
