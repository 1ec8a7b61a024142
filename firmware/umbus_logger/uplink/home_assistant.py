"""Tells Home Assistant of each meter, and sends it the fresh values."""

import asyncio
import json
from binascii import crc32

from umbus_logger.formats import messages

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.polling.meter import Meter
    from umbus_logger.polling.poller import Logger
    from umbus_logger.store.reader import Reading
    from umbus_logger.uplink.mqtt import Session

BIRTH_TOPIC = "homeassistant/status"  # it does not follow a changed prefix
_SUBSCRIBE_MS = 1000  # Home Assistant needs a moment to subscribe to a new entity's topic
_CYCLE_S = 60


class HomeAssistant:
    """Lasts for one connection, so that each connection announces everything again."""

    def __init__(self, logger: "Logger") -> None:
        self._logger = logger
        self.start_over()

    def start_over(self) -> None:
        self._announced: dict[str, int] = {}  # by address: a checksum of the entities
        self._waiting = list(self._logger.meters)

    def note_cycle(self, meters: "list[Meter]") -> None:
        self._waiting += [meter for meter in meters if meter not in self._waiting]

    async def publish(self, session: "Session") -> None:
        meters, self._waiting = self._waiting, []
        announced = False
        for meter in meters:
            await self._logger.give_way_to_page()
            if meter.last and self._has_new_entities(meter, meter.last):
                await self._announce(session, meter, meter.last)
                announced = True
        if announced:
            await asyncio.sleep_ms(_SUBSCRIBE_MS)
        for meter in meters:
            await self._logger.give_way_to_page()
            if meter.last:
                await self._publish_state(session, meter, meter.last)

    def _has_new_entities(self, meter: "Meter", reading: "Reading") -> bool:
        checksum = 0
        for telegram in messages.telegrams(reading, meter.key()):
            checksum = crc32(str(telegram.id).encode(), checksum)
            for record in telegram.records:
                checksum = crc32((record.key + record.unit).encode(), checksum)
        earlier, self._announced[meter.address] = self._announced.get(meter.address), checksum
        return checksum != earlier

    async def _announce(self, session: "Session", meter: "Meter", reading: "Reading") -> None:
        from umbus_logger.uplink.entities import announcements

        for topic, entity in announcements(self._logger, meter, reading):
            await session.publish(topic, [json.dumps(entity).encode()], True)

    async def _publish_state(self, session: "Session", meter: "Meter", reading: "Reading") -> None:
        logger = self._logger
        meter_id = None
        faults: list[str] = []
        values: list[bytes] = []
        for telegram in messages.telegrams(reading, meter.key()):
            meter_id = meter_id or telegram.id
            faults += [fault for fault in telegram.faults if fault not in faults]
            for record in telegram.records:
                messages.add_member(values, f'"{record.key}": {record.value_json()}')
        name = messages.topic_name(logger.meters, meter.address, meter_id)
        topic = messages.topic(logger.config["name"], name)
        if is_fresh := self._is_fresh(meter, reading):
            await session.publish(topic + "/state", [b"{"] + values + [b"}"])
        if is_fresh or meter.failures:
            problem = {
                "problem": bool(faults or meter.failures),
                "faults": faults,
                "result": meter.result,
            }
            await session.publish(topic + "/problem", [json.dumps(problem).encode()])

    def _is_fresh(self, meter: "Meter", reading: "Reading") -> bool:
        """Home Assistant books a state as of now: only the running interval's reading is one."""
        logger = self._logger
        if meter.failures or meter.read_s is None or reading.seq >= logger.log.end_seq:
            return False
        age_s = logger.time.uptime_s() - meter.read_s
        return age_s <= meter.interval_s(logger.config["interval_s"]) + _CYCLE_S
