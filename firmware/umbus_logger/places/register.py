"""Looks up which meter stood at which place, and when. The format is in docs/formats.md."""

from collections import namedtuple

from umbus.decoding.frame import secondary_address
from umbus_logger.store.readout import each_frame
from umbus_logger.system import files

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.store.readout import Reading

REGISTER_PATH = "/register"
_ID_DIGITS = 8
_HEADER_FROM = 3  # in a read-out, from its address's end: the CI field, and a secondary address
_HEADER_TO = 12
_MOST_KNOWN = 16

# A meter's time at a place. `name` differs from `entry_name` while it answers at another's address.
Stay = namedtuple("Stay", ("from_seq", "from_s", "address", "meter", "name", "entry_name", "key"))
# What a reading is booked to. `shares_id` says that its id alone does not tell it from another.
Place = namedtuple("Place", ("name", "key", "shares_id"))


def has_id(meter_id: str | None) -> bool:
    """Tells whether an id names a meter. Some meters leave the factory with 00000000."""
    return meter_id not in (None, "00000000")


def meter_of(frame: bytes) -> str:
    """Returns the id, maker and medium of a frame's meter in hex.

    The version is left out, since an update of the meter may change it.
    """
    secondary = secondary_address(frame)
    return secondary[:12] + secondary[14:]


def is_identifiable(meter: str) -> bool:
    """Tells whether a result of `meter_of` has an id. It may be 00000000, or missing."""
    return bool(meter[:_ID_DIGITS].strip("0"))


def header_of(readout: bytes) -> bytes:
    """Returns a read-out's address, and the bytes that say which meter has answered."""
    end = 1 + readout[0]
    return readout[:end] + readout[end + _HEADER_FROM : end + _HEADER_TO]


class Register:
    def __init__(self, path: str = REGISTER_PATH) -> None:
        self.path = path
        self.known: dict[bytes, list] = {}  # by header: from which seq on it is which Place

    def stays(self, holding: str) -> "list[Stay]":
        """Lists the stays in which a text field starts with `holding`, oldest first."""
        return [Stay(*row) for row in files.rows(self.path, b'"' + holding.encode())]

    def stays_at(self, address: str) -> "list[Stay]":
        return [stay for stay in self.stays(address + '"') if stay.address == address]

    def place_of(self, reading: "Reading") -> "Place | None":
        """Returns the place that a reading is booked to, or None if no stay fits it."""
        header = header_of(reading.readout)
        if header not in self.known:
            if len(self.known) >= _MOST_KNOWN:
                self.known.clear()
            meter = meter_of(next(each_frame(reading.readout)))
            self.known[header] = self.places(reading.address(), meter)
        found = None
        for from_seq, place in self.known[header]:
            if not found or from_seq <= reading.seq:
                found = place
        return found

    def places(self, address: str, meter: str) -> "list[tuple[int, Place]]":
        """Lists the places of a meter that is read at this address, each with its first seq.

        A reading that is older than the register goes by its meter, or failing that by its address.
        """
        namesakes = self.stays(meter[:_ID_DIGITS]) if is_identifiable(meter) else []
        own = [stay for stay in namesakes if stay.meter == meter]
        if not own:
            own = self.stays_at(address)
            own = [stay for stay in own if stay.meter == meter] or own[:1]
        shares_id = any(self._is_rival(stay, address, meter) for stay in namesakes)
        places: list = []
        key = None
        for stay in reversed([stay for stay in own if stay.address == address] or own):
            # The owner may have entered the key only in a later stay.
            key = bytes.fromhex(stay.key) if stay.key else key
            places.insert(0, (stay.from_seq, Place(stay.name, key, shares_id)))
        return places

    def _is_rival(self, stay: "Stay", address: str, meter: str) -> bool:
        """Tells whether a stay is that of another meter with the same id.

        The same meter at an address that it has left is no rival.
        """
        if stay.address == address or stay.meter[:_ID_DIGITS] != meter[:_ID_DIGITS]:
            return False
        return stay.meter != meter or self.stays_at(stay.address)[-1] == stay
