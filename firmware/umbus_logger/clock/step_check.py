"""Decides whose time to believe, and what that means for the readings. See docs/flash-log.md.

After a large step either clock may be the wrong one. So a step opens a *dispute*, in which readings
are only marked. It ends when the former clock returns, or the new one has outlasted it.

For example, a clock has been confirmed for three days, and then the time server twice says that it
is a year later. The logger takes the new time, and marks the readings before and after the step as
uncertain. If the server goes back to the former time, the readings after the step are corrected. If
it keeps to the new time for three days, those before the step are.

A *clock* is a dict that describes one unbroken line of time:

- "run": the seq and the time since which it has dated readings in this power-up.
- "chain": the same, reaching back through earlier power-ups that it continues.
- "gap": the seconds from the log's last reading to this power-up, or None.
- "backed": whether a time server has confirmed it.

A dispute is a dict too:

- "clock": the former clock.
- "seq", "end": the first of its readings that is in question, and the new clock's first.
- "step", "slack": the new time less the former, and by how much drift may falsify that.
- "exact": whether the step's size is known. It is not if a start has shown the step.
- "marked": whether the former clock's readings are marked as uncertain meanwhile.
- "shift": whether those are shifted by the step if the new clock wins, or only marked.
- "wait", "until": for how many seconds the new clock has to stand, and the time when it has.
"""

from umbus_logger.clock.corrections import add_corrections, mend_corrections
from umbus_logger.store.corrections import CORRECTIONS, Corrections
from umbus_logger.store.log_writer import date_untimed
from umbus_logger.store.readout import Reading
from umbus_logger.system import files

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.store.log import Log
    from umbus_logger.system.timekeeper import Timekeeper

_DAY_S = 86400
# The readings of a clock that has been confirmed for so long are never shifted.
_PROVEN_S = 7 * 86400
_SMALL_STEP_S = 900
_CRYSTAL_DRIFT = 5000  # one second in so many, at worst
_SLEEP_DRIFT = 10
_WITNESS_GAP_S = 300
_BRIEF_OUTAGE_S = 1800
_SAVE_EVERY_S = 3600
_FOR_EVER = 0xFFFFFFFF  # as an end seq


def offer_time(log: "Log", time: "Timekeeper", utc_ms: int, is_from_server: bool) -> None:
    """Sets the clock to an offered time if that is believed, and dates the untimed readings.

    The time comes from a time server, or else from the page or a PC. The caller holds the bus's
    lock.
    """
    offered_ms = time.uptime_ms()
    if time.is_trusted() or _Hearing(log, time, utc_ms // 1000, is_from_server).decide():
        date_untimed(log, time.set_utc(utc_ms + time.uptime_ms() - offered_ms))


def _fits(gap_s: int, slack_s: int) -> bool:
    """Tells whether a start so long after the log's last reading looks like the same clock's."""
    return -slack_s <= gap_s <= _DAY_S


class _Hearing:
    """Judges one offered time. `_state` has what must outlast that, a deep sleep or a restart."""

    def __init__(self, log: "Log", time: "Timekeeper", utc_s: int, is_from_server: bool) -> None:
        self._log = log
        self._time = time
        self._utc_s = utc_s
        self._is_from_server = is_from_server
        self._next_seq = log.untimed_from_seq or log.next_seq()  # the first that it would date
        self._path = log.folder + "/clock.json"
        self._corrections: list = []
        self._state = files.load_or_empty(self._path)
        if self._state.pop("crc", None) is None or self._state["size"] != self._size_bytes():
            # The file is missing, or a power cut has come between it and the corrections.
            self._state = {}
        self._clock: dict = self._state.get("clock") or self._new_clock(log.newest_first_seq())
        self._dispute: dict = self._state.get("dispute", {})
        self._claim: list = []  # a step that waits for its second witness, and the uptime

    def decide(self) -> bool:
        """Stores what follows from the offered time, and returns whether to set the clock."""
        now_s, checked_s = self._time.utc_s(), self._state.get("time", 0)
        is_news = is_believed = True
        if now_s is None:
            mend_corrections(self._log.folder)
            self._start()
        elif abs(self._utc_s - now_s) <= (slack_s := self._slack_s(now_s - (checked_s or now_s))):
            is_news = self._confirm() or self._utc_s - checked_s >= _SAVE_EVERY_S
        else:
            is_believed = self._hear_step(self._utc_s - now_s, slack_s)
        if self._is_next_doubted() != bool(self._dispute):
            self._corrections.append((self._next_seq, _FOR_EVER, 0, bool(self._dispute)))
        if is_news or self._corrections or self._state.get("claim"):
            try:
                self._save(self._utc_s if is_believed else checked_s)
            except OSError as error:  # A restart would not mend this, and would lose the clock.
                print("the clock's state cannot be written:", error)
        self._time.wants_witness = bool(self._dispute or self._claim)
        return is_believed

    def _new_clock(self, from_seq: int) -> dict:
        """Returns a clock that starts at the offered time, and dates readings from this seq on."""
        since = (from_seq, self._utc_s)
        return {"run": since, "chain": since, "gap": None, "backed": self._is_from_server}

    def _slack_s(self, elapsed_s: int) -> int:
        """Returns how far a right clock may be off, so long after it was confirmed."""
        # Before the clock is set, the drift is that of the last power-up, which may have slept.
        may_drift = self._time.has_slept or self._time.offset_s is None
        return _SMALL_STEP_S + abs(elapsed_s) // (_SLEEP_DRIFT if may_drift else _CRYSTAL_DRIFT)

    def _start(self) -> None:
        """Takes the first time after a power-up, against which only the log can speak."""
        former, last_s = self._clock, self._log.last_time_s
        clock = self._clock = self._new_clock(self._next_seq)
        if not last_s:
            self._dispute = {}
            return
        gap_s = clock["gap"] = self._utc_s - self._time.uptime_s() - last_s
        slack_s = self._slack_s(last_s - self._state["time"]) if self._state else _BRIEF_OUTAGE_S
        if dispute := self._dispute:
            fits_former = dispute["exact"] and _fits(gap_s + dispute["step"], dispute["slack"])
            if fits_former and not _fits(gap_s, slack_s):
                self._go_back(-dispute["step"])
                former, gap_s = self._clock, gap_s + dispute["step"]
                self._clock, clock["gap"], slack_s = clock, gap_s, dispute["slack"]
            elif fits_former or not _fits(gap_s, slack_s):
                self._dispute = {}  # Nothing can settle the dispute any more, so its marks stay.
        if gap_s < -slack_s:
            self._open(former, former["chain"], gap_s, slack_s)
            self._dispute.update(exact=False, shift=False)
        elif gap_s <= _DAY_S and self._state:
            clock["chain"] = former["chain"]
            clock["backed"] |= former["backed"] and gap_s <= _BRIEF_OUTAGE_S

    def _confirm(self) -> bool:
        """Notes that the offered time agrees with the clock. Returns whether anything changes."""
        was_backed = self._clock["backed"]
        self._clock["backed"] = was_backed or self._is_from_server
        if self._dispute and self._utc_s >= self._dispute["until"]:
            self._settle()
            return True
        return was_backed != self._clock["backed"]

    def _hear_step(self, step_s: int, slack_s: int) -> bool:
        """Handles a time that disagrees with the clock, and returns whether it is believed."""
        dispute = self._dispute
        if dispute and self._is_way_back(step_s, slack_s):
            self._go_back(step_s)  # The former clock is this step's witness.
        elif self._is_from_server and not self._has_witness(step_s):
            return False
        elif dispute:  # A third opinion takes the place of the second.
            self._correct(dispute["end"], step_s, True)
            dispute["step"] += step_s
            dispute["until"] = self._utc_s + dispute["wait"]
            self._clock = self._new_clock(dispute["end"])
        else:
            self._step(step_s, slack_s)
        if self._is_from_server:
            self._confirm()
        return True

    def _is_way_back(self, step_s: int, slack_s: int) -> bool:
        """Tells whether a step returns to the former clock of the dispute."""
        miss_s, slack_s = step_s + self._dispute["step"], slack_s + self._dispute["slack"]
        return miss_s >= -slack_s and (miss_s <= slack_s or not self._dispute["exact"])

    def _has_witness(self, step_s: int) -> bool:
        """Tells whether the server has claimed the same step some minutes ago."""
        now_s, claim = self._time.uptime_s(), self._state.get("claim")
        if not claim or abs(step_s - claim[0]) > self._slack_s(now_s - claim[1]):
            claim = [step_s, now_s]
        self._claim = [] if now_s - claim[1] >= _WITNESS_GAP_S else claim
        return not self._claim

    def _step(self, step_s: int, slack_s: int) -> None:
        """Opens a dispute for a step, and decides how far back the former clock is in question."""
        former, gap_s = self._clock, self._clock["gap"]
        # A small step may have come in unseen with a restart, so earlier power-ups may be right.
        is_large = abs(step_s) > 2 * _DAY_S
        overlaps = gap_s is not None and gap_s + step_s < -slack_s
        since = former["chain" if is_large or overlaps else "run"]
        self._open(former, since, step_s, slack_s)
        self._dispute["shift"] &= is_large or since[0] == former["run"][0]
        self._clock = self._new_clock(self._next_seq)
        # The log is a witness too: against a clock that broke with it, for one that continues it.
        if gap_s is not None and not _fits(gap_s, slack_s) and _fits(gap_s + step_s, slack_s):
            if self._dispute["shift"]:
                self._dispute.update(wait=0, until=0)

    def _open(self, former: dict, since: list, step_s: int, slack_s: int) -> None:
        """Opens a dispute, and marks the readings that are in doubt.

        `since` is the seq and the time from which the `former` clock is called into question.
        """
        stood_s = self._state.get("time", 0) - since[1] if former["backed"] else 0
        wait_s = min(max(stood_s, _DAY_S), _PROVEN_S) if former["backed"] else 0
        is_young = stood_s < _PROVEN_S
        self._dispute = {
            "clock": former,
            "seq": since[0],
            "end": self._next_seq,
            "step": step_s,
            "slack": slack_s,
            "exact": True,
            "marked": is_young,
            "shift": is_young,
            "wait": wait_s,
            "until": self._utc_s + wait_s,
        }
        self._corrections.append((since[0] if is_young else self._next_seq, _FOR_EVER, 0, True))

    def _go_back(self, step_s: int) -> None:
        """Ends the dispute against the new clock, and corrects the readings that it has dated."""
        dispute, self._dispute = self._dispute, {}
        self._correct(dispute["end"], step_s, False)
        self._corrections.append((dispute["seq" if dispute["marked"] else "end"], _FOR_EVER, 0, 0))
        self._clock = dispute["clock"] if dispute["exact"] else self._new_clock(dispute["end"])

    def _settle(self) -> None:
        """Ends the dispute against the former clock, and shifts or marks its readings."""
        dispute, self._dispute = self._dispute, {}
        if dispute["seq"] < dispute["end"]:
            added_s = dispute["step"] if dispute["shift"] else 0
            self._corrections.append((dispute["seq"], dispute["end"], added_s, not added_s))
        self._corrections.append((dispute["end"], _FOR_EVER, 0, False))
        if dispute["shift"]:
            self._clock["run"] = self._clock["chain"] = (dispute["seq"], self._clock["chain"][1])

    def _correct(self, from_seq: int, added_s: int, is_doubted: bool) -> None:
        if from_seq < self._next_seq:
            self._corrections.append((from_seq, self._next_seq, added_s, is_doubted))

    def _is_next_doubted(self) -> bool:
        if self._corrections and self._corrections[-1][1] == _FOR_EVER:
            return bool(self._corrections[-1][3])
        reading = Corrections(self._log.folder).apply(Reading("", self._next_seq, 0, b""))
        return "time_uncertain" in reading.time_flags

    def _size_bytes(self) -> int:
        return files.size_bytes(self._log.folder + CORRECTIONS)

    def _save(self, checked_s: int) -> None:
        if self._corrections:
            add_corrections(self._log, self._corrections)
        state = {
            "clock": self._clock,
            "dispute": self._dispute,
            "claim": self._claim,
            "time": checked_s,
            "size": self._size_bytes(),
        }
        files.overwrite(self._path, state)
