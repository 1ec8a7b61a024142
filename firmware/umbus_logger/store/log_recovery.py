"""Opens the flash log at the start, and clears up after damage has cost readings."""

import os

from umbus_logger.store.log import list_segments, segment_path
from umbus_logger.store.log_writer import append_to, begin_segment, count_dropped
from umbus_logger.store.reader import Segment
from umbus_logger.system import files

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from umbus_logger.store.log import Log
    from umbus_logger.store.readout import Reading

_SEQ_LIMIT = 1 << 31
# The state is saved at each new block of a segment, and a record has at least one byte.
_MOST_UNSAVED_SEQS = 2 * 4096
_OLDER_GAPS_KEPT = 4
_STATE_OF_SLOTS = "kept_bytes slot time_s free readouts moving moving_by_length"


def open_log(log: "Log", on_recent: "Callable[[Reading], None]") -> None:
    """Opens or creates the log. Only its newest segment is read, and `on_recent` gets to see that.

    Those readings have a `bookmark` for `Log.look_up`.
    """
    files.make_folder(log.folder)
    state = _load_state(log.folder)
    log.oldest_seq, newest_seq = state["ends"]
    log.cursor = state.get("cursor", 0) if state.get("log") else 0
    log.saved_cursor = log.cursor if "crc" in state else -1
    log.saved_end_seq = max(state.get("end", 1), log.cursor)
    log.dropped = state.get("dropped", 0)
    log.damaged, log.gaps = state.get("damaged", []), state.get("gaps", [])
    segment = Segment(log.folder, newest_seq or 1)
    for batch in segment.batches():
        batch_at = segment.offset - len(batch)
        for reading in segment.decode(batch):
            reading.bookmark = log.bookmark(segment.codec, batch_at, segment.record_at)
            on_recent(reading)
            log.last_time_s = reading.time_s or log.last_time_s
    log.id = segment.log or state.get("log") or os.urandom(4).hex()
    log.first_seq, log.offset, log.end_seq = segment.first_seq, segment.offset, segment.next_seq
    # The writer goes on with the reader's slots, and without the reader's code.
    for name in _STATE_OF_SLOTS.split():
        setattr(log.slots, name, getattr(segment.codec, name))
    if log.end_seq < log.saved_end_seq or segment.damage:
        _skip_loss(log, segment, state["oldest_seq"])
    count_dropped(log)


def skip_lost_end(log: "Log") -> None:
    """Goes on after the segment that is being written has turned out shorter than it was."""
    segment = Segment(log.folder, log.first_seq, "-")  # No meter has this address.
    list(segment.readings())
    _skip_loss(log, segment, log.oldest_seq)


def _load_state(folder: str) -> dict:
    """Merges the two state files. "ends" has the oldest and the newest segment, or 1 and 0."""
    state, outer = _load(folder + "/state.json"), _load(folder + ".json")
    # One without a checksum was written by an earlier release, and so later than the other.
    is_released = bool(state) and "crc" not in state
    if outer and state.get("log", outer["log"]) == outer["log"] and not is_released:
        cursor, end_seq, oldest_seq, newest_seq = outer["seqs"]
        if end_seq >= state.get("end", 0):
            state.update(log=outer["log"], cursor=cursor, end=end_seq)
        ends = state.get("ends", (0, 0))
        state["ends"] = (max(ends[0], oldest_seq), max(ends[1], newest_seq))
    state["oldest_seq"] = state.get("ends", (0,))[0]  # as it was saved
    if not _have_segments(folder, state.get("ends")):
        firsts = list_segments(folder)
        log_id = _find_log_id(folder, firsts)
        if log_id and state.get("log", log_id) != log_id:  # another log was copied here
            state = {"oldest_seq": 0}
        state["ends"] = (firsts[0], firsts[-1]) if firsts else (1, 0)
        state["log"] = log_id or state.get("log")
    return state


def _load(path: str) -> dict:
    """Reads one state file. A damaged one is removed, and gives an empty dict."""
    state = files.load_or_empty(path)
    if not state or "crc" in state:
        return state
    # A wrong bit in the name "crc" makes a file look like an earlier release's.
    numbers, damaged = [state.get("cursor"), state.get("dropped", 0)], state.get("damaged", [])
    if path.endswith("/state.json") and "log" not in state and isinstance(damaged, list):
        if all(type(each) is int and 0 <= each < _SEQ_LIMIT for each in numbers + damaged):
            return {"cursor": numbers[0], "dropped": numbers[1], "damaged": damaged}
    files.discard(path)
    return {}


def _have_segments(folder: str, firsts: list | None) -> bool:
    return bool(firsts) and all(files.size_bytes(segment_path(folder, n)) for n in firsts or ())


def _find_log_id(folder: str, firsts: list[int]) -> str:
    """Returns the log's id from the newest segment with a sound header, or ""."""
    for first in reversed(firsts):
        segment = Segment(folder, first)
        list(segment.batches(0))  # reads the header
        if segment.log:
            return segment.log
    return ""


def _skip_loss(log: "Log", segment: Segment, oldest_seq: int) -> None:
    """Notes that the readings after `segment` are lost, and goes on in a new segment.

    Its first seq lies beyond any that the lost readings could have had, as they may be published.
    """
    lost_seq = segment.next_seq
    end_seq = max(log.end_seq, log.saved_end_seq) + _MOST_UNSAVED_SEQS
    if segment.damage:  # An earlier release has saved no end.
        end_seq = max(end_seq, lost_seq + files.size_bytes(segment.path))
        log.report_damage(segment, is_silent=True)
    _remove_stale_segments(log.folder, oldest_seq)
    log.oldest_seq = (list_segments(log.folder) or [end_seq])[0]
    if log.cursor >= lost_seq or log.oldest_seq == end_seq:
        log.cursor = end_seq
    log.gaps = log.gaps[-_OLDER_GAPS_KEPT:] + [(lost_seq, end_seq)]
    log.report_loss(f"damage has cost the readings from seq {lost_seq}; next is {end_seq}")
    log.end_seq = end_seq
    begin_segment(log)
    append_to(log, segment_path(log.folder, end_seq), ())  # The next start then finds no loss.
    log.firsts = log.free_bytes_known = None
    log.save_state()


def _remove_stale_segments(folder: str, oldest_seq: int) -> None:
    """Removes the files that have come back because littlefs has returned to an earlier commit.

    Their blocks have been given to other files since. `oldest_seq` is the true start of the log.

    littlefs follows each file's chain of blocks to find a free one, so a single broken chain
    would keep it from ever writing again.
    """
    files.make_folder(folder)
    firsts = list_segments(folder)
    while firsts and firsts[0] < oldest_seq:
        os.remove(segment_path(folder, firsts.pop(0)))
    while firsts and not _can_count_blocks(folder):
        segment = Segment(folder, firsts.pop())
        for _ in segment.batches():
            pass
        if segment.damage:
            os.remove(segment.path)


def _can_count_blocks(folder: str) -> bool:
    try:
        os.statvfs(folder)
        return True
    except OSError:
        return False
