"""Offers the log's encoder and decoder as one class, for programs that have room for both."""

from umbus_logger.store.decoder import Decoder
from umbus_logger.store.encoder import encode
from umbus_logger.store.encoder import pack_readout as pack_readout
from umbus_logger.store.readout import each_frame


class Codec(Decoder):
    def encode(self, readout: bytes, time_s: int, untimed: bool, keep_limit_bytes: int) -> bytes:
        """Makes one record. Meters beyond `keep_limit_bytes` of RAM are stored whole each time."""
        return encode(self, readout, time_s, untimed, keep_limit_bytes)


def frames_of(readout: bytes) -> list[bytes]:
    return list(each_frame(readout))
