"""Where each logger stands, as its status tells it, and how that is shown."""

import enum
import sys
from dataclasses import dataclass, field
from typing import Any, Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn

from umbus_boards.models import BOARDS

UPDATES_OFF = "updates are off; give it your key once over USB, with `umbus deploy --update-key`"
_LINES_PER_TRANSFER = 10  # where there is no terminal for a bar


class Outcome(enum.IntEnum):
    """Each is an exit status."""

    RUNS_IT = 0
    FAILED = 1
    WAITING = 3


@dataclass
class Standing:
    """What a logger says is another's text, so no part of it is taken for granted."""

    name: str
    status: dict[str, Any] = field(default_factory=dict)
    outcome: Outcome = Outcome.WAITING
    remark: str = ""
    dropped: str = ""  # what it has given up for this release

    def told(self, key: str, default: Any = "") -> Any:
        """A member of the status's `update`, of the default's type."""
        update = self.status.get("update")
        value = update.get(key) if isinstance(update, dict) else None
        return value if type(value) is type(default) else default

    def board(self) -> str | None:
        board = self.status.get("board")
        return board if isinstance(board, str) and board in BOARDS else None

    def obstacle(self) -> str:
        """Why no release can be made for it."""
        if not self.told("state"):
            return UPDATES_OFF
        return "" if self.board() else "it is no board that this umbus knows"

    def failure(self) -> str:
        """Of the last release that it has taken."""
        error = self.told("error")
        match self.told("state"):
            case "rolled_back":
                return f"it tried {self.told('version')} and went back: {error}"
            case "refused":
                return "refused: " + error
        return ""

    def end(self, outcome: Outcome, remark: str) -> None:
        self.outcome, self.remark = outcome, remark

    def summary(self) -> str:
        version, build = self.status.get("version"), self.told("build")
        runs = (
            f"runs {version}" + f" (build {build})" * bool(build) if version else "version unknown"
        )
        dropped = f"; it gave up {self.dropped}" * bool(self.dropped)
        return printable(f"{self.name}: {runs}; {self.remark}{dropped}")


def printable(text: str) -> str:
    return "".join(each if each.isprintable() else " " for each in text)


class Display:
    """A bar for each logger on standard error; or lines, if that is no terminal."""

    def __init__(self) -> None:
        console = Console(stderr=True)
        columns = (TextColumn("{task.description}", markup=False), BarColumn())
        self._bars = Progress(*columns, console=console, transient=True)
        self._has_bars = console.is_terminal
        self._tasks: dict[str, TaskID] = {}
        self._lines: dict[str, tuple[str, int]] = {}

    def __enter__(self) -> Self:
        if self._has_bars:
            self._bars.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._has_bars:
            self._bars.stop()

    def ask_to_drop(self, name: str, loss: str) -> bool:
        """Asks the owner whether a logger may give up `loss`. Without a terminal, that is a no."""
        if not sys.stdin.isatty():
            return False
        self.__exit__()
        question = f"{name}: the release fits only if {loss} are deleted. Go on? [y/N] "
        print(printable(question), end="", file=sys.stderr, flush=True)
        answer = sys.stdin.readline()
        self.__enter__()
        return answer.strip().lower() in ("y", "yes")

    def show(self, name: str, activity: str, done_bytes: int = 0, size_bytes: int = 0) -> None:
        share = done_bytes / size_bytes if size_bytes else 0
        text = printable(f"{name}: {activity}") + f" {share:.0%}" * bool(size_bytes)
        line = activity, int(share * _LINES_PER_TRANSFER)
        if self._has_bars:
            if name not in self._tasks:
                self._tasks[name] = self._bars.add_task(text, total=1)
            completed = share if size_bytes else None
            self._bars.update(self._tasks[name], description=text, completed=completed)
        elif self._lines.get(name) != line:
            self._lines[name] = line
            print(text, file=sys.stderr)
