"""`umbus decode` on what other programs, and umbus itself, print."""

import io
import json
import tracemalloc

import pytest

from support.replies import reply
from umbus_tools.cli import main
from umbus_tools.commissioning.captures import LONGEST_LINE, read_capture
from umbus_tools.simulator import Bus, HeatMeter, serve

FIRST = reply("02 13 39 30  04 6D 32 14 7A 18")
SECOND = reply("01 5B 15")
SELECTION = "68 0B 0B 68 53 FD 52 78 56 34 12 FF FF FF FF B2 16"
ONE, TWO = FIRST.hex(" ").upper(), SECOND.hex(" ").upper()
COLONS = FIRST.hex(":").upper()
LOGS = {
    "libmbus": f"""$ mbus-serial-request-data -d -b 2400 /dev/ttyUSB0 12345678
[2026-03-02 10:16:12Z] SEND (017): {SELECTION}
[2026-03-02 10:16:12Z] RECV (001): E5
[2026-03-02 10:16:13Z] SEND (005): 10 5B FD 58 16
[2026-03-02 10:16:13Z] RECV (031): {ONE}
mbus_frame_print: Dumping M-Bus frame [type 4, 31 bytes]
<Id>12345678</Id>
[2026-03-02 10:16:14Z] RECV (024): {TWO}""",
    "arrows": f"Tx -> 10 5B 01 5C 16\nRx <- 10 5B 01 5C 16 {ONE}\n"
    f"Tx -> {SELECTION}\nRx <- {TWO} 00",
    "tasmota": f"08:16:10.680 SML: {ONE}\n08:16:11.002 WIF: Checking\n08:16:13.680 SML: {TWO}",
    "esphome": f"""INFO Reading configuration meter.yaml...
[16:10:67][C][wifi:433]:   BSSID: 68:13:CC:DD:EE:FF
[16:10:68][D][uart_debug:114]: >>> 10:5B:01:5C:16
\x1b[0;36m[16:10:68][D][uart_debug:114]: <<< {COLONS[:29]}\x1b[0m
[16:10:68][D][sensor:094]: 'Signal': Sending state 68
[16:10:69][D][uart_debug:114]: <<< {COLONS[30:]}:{SECOND.hex(":")}""",
    "times alone": f"10:16:13 {ONE}\n10:16:13 10 5B 01 5C 16\n[2026-03-02 10:16:13] {TWO}",
    "wrapped": f"Rx: {ONE[:29]}\n    {ONE[30:]}\nRx: {SECOND.hex()} (24 bytes)",
    "notes": f"{ONE} heat meter\nflat 2: {TWO}",
    "jsonl": json.dumps({"log": "68131368", "raw": [FIRST.hex(), SECOND.hex()], "seq": 68}),
    "mosquitto_sub": 'umbus/a/status {"log": "9f3c51e2"}\n'
    + "\n".join(f'umbus/a/b/reading {{"raw": ["{each.hex()}"]}}' for each in (FIRST, SECOND)),
}


def pieces(text):
    return list(read_capture(io.BufferedReader(io.BytesIO(text.encode()))))


@pytest.mark.parametrize("log", LOGS.values(), ids=LOGS)
def test_a_log_gives_its_telegrams_and_nothing_else(log):
    assert [(each.frame, each.problem) for each in pieces(log)] == [(FIRST, ""), (SECOND, "")]


@pytest.mark.parametrize("broken", [ONE[:41], ONE[3:], ONE.replace("39 30", "39 ?0")])
@pytest.mark.parametrize("label", ["Rx <- ", "08:16:10.680 SML: ", ""])
def test_a_broken_reply_in_a_log_is_reported(label, broken, capsys):
    assert main(["decode", "--json", f"Rx <- {TWO}\n{label}{broken}\nRx <- {TWO}"]) == 1
    found = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert [each.get("where") for each in found] == [None, "line 2", None]


def test_words_among_plain_hex_are_still_faults():
    found = pieces(f"meter 12\n{ONE}\nnonsense")
    assert [bool(each.problem) for each in found] == [True, False, True]


def test_a_log_of_requests_has_no_telegram(capsys):
    assert main(["decode", "Tx -> 10 5B 01 5C 16"]) == 1
    assert "requests in a log are skipped" in capsys.readouterr().err


def test_our_own_trace(capsys):
    meter = HeatMeter(1, 12345678)
    with serve(Bus([meter], echo=True), instant=True) as bus:
        assert main(["read", "1234 5678", "--trace", "--port", bus.url]) == 0
    output, trace = capsys.readouterr()
    assert [each.frame for each in pieces(trace + output)] == meter.sent


def test_a_huge_line_is_refused_in_little_memory(tmp_path, capsys):
    path = tmp_path / "capture"
    path.write_text(f"{'68 ' * 10_000_000}\n{ONE}")
    tracemalloc.start()
    status = main(["decode", "--json", str(path)])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    refusal, telegram = map(json.loads, capsys.readouterr().out.splitlines())
    assert status == 1 and "over 1,000,000 characters" in refusal["error"]
    assert telegram["id"] == "12345678" and peak < 8 * LONGEST_LINE
