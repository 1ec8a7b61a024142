"""The concentrator's web page and its JSON API. See docs/web.md."""

import asyncio

from umbus_logger.system import memory as heap
from umbus_logger.web.api import make_app
from umbus_logger.web.server import Server

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.polling.poller import Logger
    from umbus_logger.uplink.publisher import Uplink

_LOADED_LATER = (
    "umbus.search",
    "umbus_logger.formats.csv_rows",
    "umbus_logger.uplink.entities",
    "umbus_logger.web.settings",
    "umbus_logger.web.streams",
)


async def start(logger: "Logger", uplink: "Uplink") -> None:
    heap.rehearse(*_LOADED_LATER)
    board, settings = logger.board, logger.config["web"]
    port = settings["port"] or board.web_port
    server = Server(make_app(logger, uplink), logger)
    try:
        await asyncio.start_server(server.serve, board.listen_host, port)
    except OSError as error:
        print(f"web page: port {port} cannot be opened ({error}); choose another as web.port")
        return
    print("web page: port", port)
    if board.wifi and settings["setup_password"]:
        from umbus_logger.web.access_point import AccessPoint

        await AccessPoint(logger, board.wifi).run()
