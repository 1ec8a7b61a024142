"""The logger on mains power: always awake, with whichever services are switched on."""

import asyncio

from umbus_logger.uplink.publisher import Uplink

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.polling.poller import Logger

_BLINK_MS = 1000


def start(logger: "Logger") -> None:
    config = logger.config
    uplink = Uplink(logger)
    logger.tasks.spawn(logger.run())
    logger.tasks.spawn(uplink.run())
    logger.tasks.spawn(_show_state(logger, uplink))
    if logger.discovery_due:
        from umbus_logger.polling import discovery

        logger.tasks.spawn(discovery.keep_looking(logger))
    if config["web"] and config["web"]["password"]:
        from umbus_logger import web

        logger.tasks.spawn(web.start(logger, uplink))
    if config["gateway"]:
        from umbus_logger.gateway import Gateway

        logger.tasks.spawn(Gateway(logger).start())


async def _show_state(logger: "Logger", uplink: Uplink) -> None:
    """Lit during a cycle, blinking while a meter or the uplink fails, and otherwise dark."""
    lit = False
    while True:
        troubled = uplink.error or any(meter.failures for meter in logger.meters)
        lit = logger.polling or bool(troubled) and not lit
        logger.board.led(lit)
        await asyncio.sleep_ms(_BLINK_MS)
