"""The log's state, in two folders: damage to one's metadata cannot take both back in time."""

import os

from umbus_logger.store.reader import Segment, list_segments, segment_path
from umbus_logger.system import files

ARCHIVES_STATE = "months/state.json"  # beside the log's folder
_SEQ_LIMIT = 1 << 31


def load_state(folder: str) -> dict:
    """Its "ends" exist: the oldest and the newest segment, or 1 and 0."""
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


def save_state(folder: str, state: dict, is_in_both: bool) -> None:
    # Rewritten in place, which littlefs makes atomic, for a quarter of a rename's wear.
    if is_in_both:
        files.overwrite(folder + "/state.json", state)
    # On an ESP32, a file of over 128 bytes would take a block and an erase each time.
    seqs = (state["cursor"], state["end"]) + state["ends"]
    files.overwrite(folder + ".json", {"log": state["log"], "seqs": seqs})


def _load(path: str) -> dict:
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
    for first in reversed(firsts):
        segment = Segment(folder, first)
        list(segment.batches(0))  # reads the header
        if segment.log:
            return segment.log
    return ""


def make_folder(path: str) -> None:
    try:
        os.mkdir(path)
    except OSError:
        pass  # it exists; if not, using it fails next


def first_unarchived(state: dict, log_id: str, time_steps: list) -> int:
    """`state` is the archives'. Readings whose time has been corrected are looked at again."""
    if state.get("log") != log_id:
        return 0
    return min([state["cursor"]] + [step[0] for step in time_steps[state["time_steps"] :]])
