"""A TCP port, for as long as its service runs."""

import asyncio

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Awaitable, Callable
    from typing import Any

_WAITING_CONNECTIONS = 8  # a browser opens six at once
_RETRY_S = 60


async def listen(
    title: str, setting: str, host: str, port: int, serve: "Callable[[Any], Awaitable]"
) -> None:
    """`serve` is given each client's socket, which does not block and is closed afterwards."""

    async def accept(stream: "Any", _: object) -> None:
        try:
            await serve(stream.s)
        except (OSError, MemoryError):
            pass  # the client's loss, and not the logger's
        finally:
            stream.s.close()

    while True:
        try:
            server: Any = await asyncio.start_server(accept, host, port, _WAITING_CONNECTIONS)
            break
        except OSError as error:
            print(f"{title}: port {port} cannot be opened ({error}); choose another as {setting}")
        await asyncio.sleep(_RETRY_S)
    print(f"{title}: port {port}")
    await server.wait_closed()  # which, when cancelled, closes the port
