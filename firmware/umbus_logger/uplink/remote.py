"""Takes commands that come over MQTT, and sends the replies."""

import json

from umbus import Error
from umbus_logger.config.document import ConfigError, parse
from umbus_logger.formats.text import json_items
from umbus_logger.system.memory import PassingImports

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from umbus_logger.config.settings import Settings
    from umbus_logger.system.supervisor import Supervisor
    from umbus_logger.uplink.mqtt import Session

_MAX_RUNNING = 4
_MAX_REPLIES = 8
_NAMES = ("read", "resend", "scan", "set", "past")


class Remote:
    """A guest of the publisher."""

    def __init__(
        self, load_commands: "Callable[[], object]", settings: "Settings", tasks: "Supervisor"
    ) -> None:
        self._load_commands = load_commands
        self._settings = settings
        self._tasks = tasks
        self._topic = b""
        self._running = 0
        self._replies: list[list[bytes]] = []

    async def greet(self, session: "Session", prefix: bytes) -> None:
        self._topic = prefix + b"command"
        if (mqtt := self._settings.current["mqtt"]) and mqtt["commands"]:
            await session.subscribe(self._topic)

    def has_news(self) -> bool:
        return bool(self._replies)

    async def take_turn(self, session: "Session", prefix: bytes) -> None:
        while self._replies:
            reply = self._replies[0]
            await session.publish(prefix + b"reply", reply)
            await session.drain()
            self._replies = [other for other in self._replies if other is not reply]

    def hear(self, topic: bytes, payload: bytes) -> None:
        """Starts the command. Its reply repeats the request's "id" and "command"."""
        if topic != self._topic:
            return
        try:
            request = parse(payload)
        except ConfigError:
            self._reply({}, {"error": 'expected a JSON object such as {"command": "read"}'})
            return
        if self._running >= _MAX_RUNNING:
            self._reply(request, {"error": "busy with earlier commands; send it again later"})
        else:
            self._tasks.spawn(self._run(request), may_run_out=True)
            self._running += 1

    async def _run(self, request: dict) -> None:
        name = request.get("command")
        try:
            if name not in _NAMES:
                raise ValueError("unknown command; allowed: " + ", ".join(_NAMES))
            with PassingImports():
                command = getattr(self._load_commands(), name)
            self._reply(request, await command(request))
        except (Error, ValueError) as error:
            self._reply(request, {"error": str(error)})
        except MemoryError:
            self._reply(request, {"error": "the board is short of memory; send it again later"})
        finally:
            self._running -= 1

    def _reply(self, request: dict, outcome: dict) -> None:
        meters = outcome.pop("meters", None)
        outcome["ok"] = "error" not in outcome
        for field in ("id", "command"):
            if isinstance(request.get(field), (str, int)):
                outcome[field] = request[field]
        pieces = [json.dumps(outcome).encode()]
        if meters is not None:  # there may be 250
            pieces = [pieces[0][:-1], b', "meters": [']
            pieces.extend(json_items(json.dumps(meter).encode() for meter in meters))
            pieces.append(b"]}")
        self._replies = self._replies[1 - _MAX_REPLIES :] + [pieces]
