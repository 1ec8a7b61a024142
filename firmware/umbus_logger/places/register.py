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
    return meter_id not in (None, "00000000")  # some meters leave the factory so


def meter_of(frame: bytes) -> str:
    """Its id, maker and medium in hex. The version is left out: an update may change it."""
    secondary = secondary_address(frame)
    return secondary[:12] + secondary[14:]


def is_identifiable(meter: str) -> bool:
    """Some meters leave the factory with the id 00000000, and some telegrams name none."""
    return bool(meter[:_ID_DIGITS].strip("0"))


def header_of(readout: bytes) -> bytes:
    """The address, and the bytes that say which meter answered."""
    end = 1 + readout[0]
    return readout[:end] + readout[end + _HEADER_FROM : end + _HEADER_TO]


class Register:
    def __init__(self, path: str = REGISTER_PATH) -> None:
        self.path = path
        self.known: dict[bytes, list] = {}  # by header: from which seq on it is which Place

    def stays(self, holding: str) -> "list[Stay]":
        """Those with a field that starts so, oldest first."""
        return [Stay(*row) for row in files.rows(self.path, b'"' + holding.encode())]

    def stays_at(self, address: str) -> "list[Stay]":
        return [stay for stay in self.stays(address + '"') if stay.address == address]

    def place_of(self, reading: "Reading") -> "Place | None":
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
        """A reading from before the register goes by its meter, or failing that by its address."""
        namesakes = self.stays(meter[:_ID_DIGITS]) if is_identifiable(meter) else []
        own = [stay for stay in namesakes if stay.meter == meter]
        if not own:
            own = self.stays_at(address)
            own = [stay for stay in own if stay.meter == meter] or own[:1]
        shares_id = any(self._is_rival(stay, address, meter) for stay in namesakes)
        places: list = []
        key = None
        for stay in reversed([stay for stay in own if stay.address == address] or own):
            key = bytes.fromhex(stay.key) if stay.key else key  # it may have been given later
            places.insert(0, (stay.from_seq, Place(stay.name, key, shares_id)))
        return places

    def _is_rival(self, stay: "Stay", address: str, meter: str) -> bool:
        """Another meter with this id, and not this one at an address that it has left."""
        if stay.address == address or stay.meter[:_ID_DIGITS] != meter[:_ID_DIGITS]:
            return False
        return stay.meter != meter or self.stays_at(stay.address)[-1] == stay
