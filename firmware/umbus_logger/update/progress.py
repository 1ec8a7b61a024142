"""Tells how far an update has come, from the files alone. They are in docs/formats.md."""

from umbus_logger.system import files
from umbus_logger.system.release import RECORD_PATH, SECOND_PACK_PATH, on_trial

VERDICT_PATH = "/trial"  # as in umbus_start.py
_PACK_PATH = "/umbus-a.pack"
_SHOWN = "version release offer dropped"


def describe(config: dict, notes: dict | None) -> dict:
    """Gives the status's `update`. `notes` are the receiver's."""
    record = files.load_or_empty(RECORD_PATH)
    # A checked release counts as on trial, so that a client goes on asking across the restart.
    state = "trial" if notes and notes.get("is_installing") else state_of(record)
    shown = {
        "state": state,
        "build": running_build(),
        "has_page": needs_page(config),
        "number": last_number(record),
    }
    if state != "idle":
        shown.update({key: record[key] for key in _SHOWN.split() if record.get(key)})
    if state == "receiving":
        shown.update(received_bytes=received_bytes(record), size_bytes=file_bytes(record))
    elif state == "refused":
        shown["error"] = record["error"]
    elif state == "rolled_back":
        shown["error"] = _reason()
    if notes and notes.get("declined"):
        shown["declined"] = notes["declined"]
    return shown


def state_of(record: dict) -> str:
    """Gives the state of the release that `record`, the content of /update.json, is about."""
    verdict, has_second = files.read_bytes(VERDICT_PATH), files.size_bytes(SECOND_PACK_PATH)
    if on_trial():
        return "trial"
    if "build" not in record:
        return "idle"
    if verdict:
        is_kept = verdict.isdigit() and record["build"] == running_build()
        return "confirmed" if is_kept else "rolled_back"
    if "error" in record:
        return "refused"
    return "receiving" if has_second else "idle"


def last_number(record: dict) -> int:
    """Gives the number of the last confirmed release. The next must have a higher one."""
    return record["release"] if state_of(record) == "confirmed" else record.get("number", 0)


def running_build() -> str:
    """Gives the checksum in the running pack's header, or "" for frozen modules and on a PC."""
    try:
        with open(SECOND_PACK_PATH if on_trial() else _PACK_PATH, "rb") as file:
            return file.read(8)[4:].hex()
    except OSError:
        return ""


def needs_page(config: dict) -> bool:
    return bool(config["web"]) and not config["battery"]


def received_bytes(record: dict) -> int:
    """Says how much of the release's file has come. That includes the head, which is not kept."""
    return record["head_bytes"] + files.size_bytes(SECOND_PACK_PATH)


def file_bytes(record: dict) -> int:
    return record["head_bytes"] + record["pack_bytes"]


def save(record: dict) -> None:
    record.pop("crc", None)
    files.overwrite(RECORD_PATH, record)


def _reason() -> str:
    verdict = files.read_bytes(VERDICT_PATH)
    try:
        return "its start could not be noted on flash" if verdict.isdigit() else verdict.decode()
    except ValueError:
        return "the reason is damaged on flash"
