"""Whose time is believed. Each read-out holds the true time at which it was taken."""

from types import SimpleNamespace

import pytest

from support.site import long_frame
from umbus_logger.clock.step_check import offer_time
from umbus_logger.store.corrections import read_time_steps
from umbus_logger.store.flash_log import FlashLog
from umbus_logger.store.reader import Segment, follow
from umbus_logger.system import files, timekeeper

HOUR_S, DAY_S = 3600, 86400
CORRECTED, UNCERTAIN = ("time_corrected",), ("time_uncertain",)
STEPS_S = [400 * DAY_S, -30 * DAY_S, HOUR_S, -HOUR_S]


class Logger:
    def __init__(self, folder):
        self.folder = str(folder)
        self.true_s = 1_800_000_000

    def start(self, off_s=20):
        self.true_s += off_s
        self.log = FlashLog(self.folder, id)
        self.time = timekeeper.Timekeeper(SimpleNamespace(trusted_utc_ms=lambda: None))

    def offer(self, error_s, is_from_server=True):
        offer_time(self.log, self.time, (self.true_s + error_s) * 1000, is_from_server)

    def run(self, hours, server_error_s=None):
        """Each half hour an answer of the server, if there is one, and a reading."""
        for _ in range(int(2 * hours)):
            if server_error_s is not None:
                self.offer(server_error_s)
            self.true_s += 1790
            frame, utc_s = long_frame(b"%d" % self.true_s), self.time.utc_s()
            self.log.append("1", [frame], utc_s or self.time.uptime_s(), not utc_s)
            self.log.commit()
            self.true_s += 10

    def outcome(self):
        """Runs of readings: how many, by how much they are off, and their flags."""
        runs = []
        for reading in iter(follow(self.folder, 0, pytest.fail).__next__, None):
            verdict = (reading.time_s - int(reading.frames()[0][4:-2]), reading.time_flags)
            count = runs.pop()[0] if runs and runs[-1][1:] == verdict else 0
            runs.append((count + 1, *verdict))
        return runs


@pytest.fixture
def logger(tmp_path, monkeypatch):
    logger = Logger(tmp_path / "log")
    ticks = SimpleNamespace(ticks_ms=lambda: logger.true_s * 1000, ticks_diff=int.__sub__)
    monkeypatch.setattr(timekeeper, "time", ticks)
    logger.start()
    return logger


@pytest.mark.parametrize("step_s", STEPS_S)
def test_one_wrong_answer_leaves_no_trace(logger, step_s):
    logger.run(2, 0)
    logger.run(0.5, step_s)
    logger.run(2, 0)
    assert logger.outcome() == [(9, 0, ())]


@pytest.mark.parametrize("step_s", STEPS_S)
def test_a_server_that_is_wrong_for_hours_shifts_no_right_reading(logger, step_s):
    logger.run(2, 0)
    logger.run(20, step_s)
    assert logger.outcome() == [(5, 0, UNCERTAIN), (39, step_s, UNCERTAIN)]
    logger.run(1, 0)
    assert logger.outcome() == [(5, 0, ()), (39, 0, CORRECTED), (2, 0, ())]
    assert read_time_steps(logger.folder) == [(6, 45, -step_s)]


def test_a_proven_clocks_readings_are_not_even_marked(logger):
    logger.run(8 * 24, 0)
    logger.run(48, HOUR_S)
    assert logger.outcome() == [(385, 0, ()), (95, HOUR_S, UNCERTAIN)]


@pytest.mark.parametrize("step_s", STEPS_S)
def test_a_server_that_is_wrong_from_the_start_is_outlasted(logger, step_s):
    logger.run(1)
    logger.run(3, step_s)
    logger.run(2, 0)
    assert logger.outcome() == [(9, step_s, UNCERTAIN), (3, 0, UNCERTAIN)]
    logger.run(24, 0)
    assert logger.outcome() == [(9, 0, CORRECTED), (51, 0, ())]


@pytest.mark.parametrize("step_s", [400 * DAY_S, -30 * DAY_S, -HOUR_S])
def test_the_log_speaks_against_a_wrong_time_after_a_restart(logger, step_s):
    logger.run(2, 0)
    logger.start()
    logger.run(3, step_s)
    logger.run(2, 0)
    wrong = 7 if step_s > 0 else 6  # a clock that went back needs no further witness to return
    assert logger.outcome() == [(4, 0, ()), (wrong, 0, CORRECTED), (10 - wrong, 0, ())]


@pytest.mark.parametrize(
    "step_s, hours_after", [(400 * DAY_S, 0), (400 * DAY_S, 1), (-30 * DAY_S, 1), (HOUR_S, 0)]
)
def test_a_restart_while_the_server_is_wrong(logger, step_s, hours_after):
    logger.run(2, 0)
    logger.run(3, step_s)
    logger.start()
    logger.run(hours_after, step_s)
    logger.run(1, 0)
    assert logger.outcome() == [(5, 0, ()), (5 + 2 * hours_after, 0, CORRECTED), (2, 0, ())]


def test_a_step_that_an_outage_could_explain_is_only_marked(logger):
    logger.run(2, 0)
    logger.run(3, -HOUR_S)
    logger.start()
    logger.run(26, 0)
    assert logger.outcome() == [(5, 0, UNCERTAIN), (5, -HOUR_S, UNCERTAIN), (52, 0, ())]


def test_a_server_that_is_wrong_from_the_start_and_through_a_restart(logger):
    logger.run(1, 400 * DAY_S)
    logger.start()
    logger.run(1, 400 * DAY_S)
    logger.run(26, 0)
    assert logger.outcome() == [(5, 0, CORRECTED), (51, 0, ())]


def test_what_lies_in_the_future_after_a_restart_is_marked(logger):
    logger.run(2, 400 * DAY_S)
    logger.start()
    logger.run(25, 0)
    assert logger.outcome() == [(4, 400 * DAY_S, UNCERTAIN), (50, 0, ())]


def test_a_long_outage_is_no_error(logger):
    logger.run(2, 0)
    logger.start(off_s=90 * DAY_S)
    logger.run(2, 0)
    assert logger.outcome() == [(8, 0, ())]


@pytest.mark.parametrize("step_s", STEPS_S)
def test_the_server_corrects_the_page(logger, step_s):
    logger.run(1)
    logger.offer(step_s, is_from_server=False)
    logger.run(2)
    logger.run(1, 0)
    assert logger.outcome() == [(7, 0, CORRECTED), (1, 0, ())]
    logger.offer(step_s, is_from_server=False)
    logger.run(1)
    logger.run(1, 0)
    assert logger.outcome() == [(7, 0, CORRECTED), (1, 0, ()), (2, 0, CORRECTED), (2, 0, ())]


def test_the_page_corrects_itself_when_it_says_so_twice(logger):
    logger.offer(DAY_S, is_from_server=False)
    logger.run(1)
    logger.offer(0, is_from_server=False)
    logger.run(1)
    assert logger.outcome() == [(2, DAY_S, UNCERTAIN), (2, 0, UNCERTAIN)]
    logger.offer(0, is_from_server=False)
    assert logger.outcome() == [(2, 0, CORRECTED), (2, 0, ())]


def test_a_correction_reaches_the_cursor_and_a_reader_under_way(logger):
    logger.offer(DAY_S, is_from_server=False)
    logger.run(2)
    logger.log.cursor, reader = 5, Segment(logger.folder, 1).readings()
    assert next(reader).time_flags == ()
    logger.run(1, 0)
    assert next(reader).time_flags == CORRECTED
    assert FlashLog(logger.folder, id).cursor == 1


def test_no_wrong_bit_loses_a_correction(logger, tmp_path):
    logger.offer(DAY_S, is_from_server=False)
    logger.run(2, 0)
    path = tmp_path / "log/times"
    sound = path.read_bytes()
    for at in range(len(sound)):
        path.write_bytes(sound[:at] + bytes([sound[at] ^ 4]) + sound[at + 1 :])
        assert read_time_steps(logger.folder) == [(1, 2, -DAY_S)]
    logger.start()
    logger.offer(0)
    assert path.read_bytes() == sound and files.damaged == [str(path)]
