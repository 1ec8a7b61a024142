"""TCP sockets that share lwIP's few buffers, as a Pico's do."""

import io

import world

_POOL_BYTES = 1 << 20 if world.is_esp32 else 8000
_SOCKET_BYTES = 6400
_BLOCKED_MS = 10_000  # a write for which the pool has no room
_LINGER_MS = 10_000  # a closed socket keeps its share
_GET_FILENO = 10  # a stream's ioctl request

_stalled = []


def free_bytes() -> int:
    _stalled[:] = [each for each in _stalled if world.now_ms < each.frees_at_ms]
    return _POOL_BYTES - sum(_with_headers(each.queued_bytes) for each in _stalled)


def _with_headers(size_bytes: int) -> int:
    return size_bytes * 11 // 10


class Socket(io.IOBase):
    """All but a stalled peer acknowledge at once."""

    def __init__(self, real: object) -> None:
        self.queued_bytes = 0
        self.frees_at_ms = 1 << 60
        self._real = real
        for name in ("bind", "connect", "listen", "read", "readinto", "setblocking", "setsockopt"):
            setattr(self, name, getattr(real, name))

    def accept(self) -> tuple:
        real, address = self._real.accept()
        client = Socket(real)
        if world.during("clients_stall"):
            _stalled.append(client)
        return client, address

    def write(self, data: bytes) -> int | None:
        count = min(len(data), _SOCKET_BYTES - self.queued_bytes)
        if _with_headers(count) > free_bytes():
            world.trap("a write blocks, since lwIP has no room for it")
            world.advance(_BLOCKED_MS)
        if self not in _stalled:
            return self._real.write(data)
        self.queued_bytes += count
        return count or None

    def close(self) -> None:
        self.frees_at_ms = min(self.frees_at_ms, world.now_ms + _LINGER_MS)
        self._real.close()

    def ioctl(self, request: int, argument: int) -> int:
        """So that `select.poll` watches the real socket."""
        return self._real.fileno() if request == _GET_FILENO else -1
