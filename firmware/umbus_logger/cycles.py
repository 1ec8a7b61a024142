"""A fixed number of cycles without pause, for `umbus run --cycles`."""

from umbus_logger.uplink.publisher import Uplink

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.polling.poller import Logger


async def run(logger: "Logger", cycles: int) -> None:
    uplink = Uplink(logger)
    if logger.discovery_due:
        from umbus_logger.polling import discovery

        await discovery.discover(logger, hurry=True)
    working = True
    for cycle in range(1, cycles + 1):
        await logger.poll(logger.meters)
        logger.tasks.excuse("poll")
        # A failed uplink is tried again only at the end: it must not hold up the polls.
        if working or cycle == cycles:
            working = await uplink.upload()
    await uplink.sign_off()
    logger.tasks.end()
