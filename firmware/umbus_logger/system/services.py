"""The parts that a logger can do without, and which of them gives way when the heap is short."""

from umbus_logger.system.memory import PassingImports, compactly

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Coroutine
    from typing import Any

    from umbus_logger.system.supervisor import Supervisor
    from umbus_logger.system.timekeeper import Timekeeper

_FIRST_PAUSE_S = 30
_LONGEST_PAUSE_S = 3600


class _Service:
    def __init__(
        self,
        name: str,
        is_wanted: "Callable[[], object]",
        load: "Callable[[], Coroutine]",
        working_kib: int,
    ) -> None:
        self.name = name
        self.is_wanted = is_wanted
        self.load = load
        self.working_kib = working_kib
        self.imports = PassingImports(keep=True)
        self.task: Any = None
        self.resume_s = 0  # uptime
        self.pause_s = _FIRST_PAUSE_S


class Services:
    def __init__(
        self, tasks: "Supervisor", time: "Timekeeper", free_heap_bytes: "Callable[[], int]"
    ) -> None:
        self._ranked: list[_Service] = []  # the last gives way first
        self.paused: dict[str, str] = {}  # by name: why
        self._tasks = tasks
        self._time = time
        self._free_heap_bytes = free_heap_bytes

    def add(
        self,
        name: str,
        is_wanted: "Callable[[], object]",
        load: "Callable[[], Coroutine]",
        working_kib: int,
    ) -> None:
        """`load` imports it and gives its work, which starts if `working_kib` are then free."""
        self._ranked.append(_Service(name, is_wanted, load, working_kib))

    def review(self) -> None:
        """Starts and stops services as the settings say, and tries paused ones again."""
        waiting = None
        for service in self._ranked:
            if not service.is_wanted():
                self._stop(service)
                self.paused.pop(service.name, None)
                service.pause_s = _FIRST_PAUSE_S
            elif not service.task:
                if self._time.uptime_s() < service.resume_s:
                    pass
                elif waiting:
                    self._pause(service, waiting.name + " comes first")
                else:
                    self._start(service)
                waiting = waiting or (None if service.task else service)

    def resume(self) -> None:
        """What they were paused for is over."""
        for service in self._ranked:
            service.resume_s, service.pause_s = 0, _FIRST_PAUSE_S

    def make_room(self, for_whom: str) -> bool:
        """Pauses the last service that ranks below `for_whom`, and returns whether there is one."""
        for service in reversed(self._ranked):
            if service.name == for_whom:
                break
            if service.task:
                self._pause(service, for_whom + " needed it")
                return True
        return False

    def _start(self, service: _Service) -> None:
        try:
            with service.imports:
                work = compactly(service.load)
            free_kib = self._free_heap_bytes() >> 10
        except MemoryError:
            free_kib = 0
        if free_kib >= service.working_kib:
            service.task = self._tasks.spawn(self._serve(service, work))
            self.paused.pop(service.name, None)
        elif self.make_room(service.name):
            service.imports.release()  # the next review finds more room
        else:
            self._pause(service, f"it needs {service.working_kib} KiB free, and leaves {free_kib}")

    async def _serve(self, service: _Service, work: "Coroutine") -> None:
        try:
            await work
        except MemoryError:
            service.task = None  # a task cannot cancel itself
            self._pause(service, "it ran out")

    def _stop(self, service: _Service) -> None:
        if service.task:
            service.task.cancel()
            service.task = None
        service.imports.release()

    def _pause(self, service: _Service, reason: str) -> None:
        service.resume_s = self._time.uptime_s() + service.pause_s
        service.pause_s = min(2 * service.pause_s, _LONGEST_PAUSE_S)
        try:
            self._stop(service)
            self.paused[service.name] = "short of memory: " + reason
            print(service.name, "is paused;", self.paused[service.name])
        except MemoryError:
            pass  # its heap is free only once its task has ended
