"""Time, and the link to the PC's side, for the stand-ins. These files run under MicroPython."""

import json
import select
import sys
import time as real_time

_link = open(int(sys.argv[1]), "r+b")
setup = json.loads(_link.readline())
is_esp32 = setup["port"] == "esp32"
_stdin = open(0, "rb")
_keyboard = select.poll()
_keyboard.register(_stdin, select.POLLIN)

now_ms = setup["now_ms"]  # since the scenario began
rtc_offset_ms = setup["rtc_offset_ms"]  # the RTC less `now_ms`, counted from the port's epoch
rtc_memory = setup["rtc_memory"]
watchdog_due_ms = None
timers = []  # each has `due_ms` and `fire()`, and may be `is_hard`
main_globals = {}  # of main.py
is_radio_on = False
is_computing = False  # in one long call, during which only hard timers run


def tell(kind: str, **facts: object) -> None:
    _link.write(json.dumps(dict(facts, kind=kind, at_ms=now_ms)).encode() + b"\n")


def ask(kind: str, **facts: object) -> object:
    tell(kind, **facts)
    return json.loads(_link.readline())


def trap(text: str) -> None:
    """Notes something that a PC forgives and a board does not."""
    tell("trap", text=text)


def halt(cause: str, **facts: object) -> None:
    """The process is killed where it stands, as by a reset."""
    ask("halt", cause=cause, rtc_offset_ms=rtc_offset_ms, rtc_memory=rtc_memory, **facts)


def during(name: str) -> bool:
    """Whether the scenario's fault of this name is on now."""
    return any(start <= now_ms < end for start, end in setup[name])


def advance(duration_ms: int) -> None:
    global now_ms
    if setup["speed"]:
        real_time.sleep_us(duration_ms * 1000 // setup["speed"])
        # Not by a signal: on a board, Ctrl-C cannot strike inside littlefs or a peripheral.
        while _keyboard.poll(0):
            if _stdin.read(1) == b"\x03":
                raise KeyboardInterrupt
    end_ms = now_ms + duration_ms
    while True:
        step_ms = min(end_ms, setup["stop_ms"])
        running = [each for each in timers if not is_computing or getattr(each, "is_hard", False)]
        for timer in running:
            step_ms = min(step_ms, max(timer.due_ms, now_ms))
        if watchdog_due_ms is not None and watchdog_due_ms < step_ms:
            now_ms = watchdog_due_ms
            halt("watchdog")
        now_ms = step_ms
        if now_ms >= setup["stop_ms"]:
            halt("stop")
        for timer in running:
            if timer.due_ms <= now_ms:
                timer.fire()
        if now_ms >= end_ms:
            return
