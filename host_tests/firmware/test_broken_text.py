"""Whichever way a text comes in, it is valid UTF-8 from then on."""

import json

import pytest

from support.boards import Visitor, online, run_until, with_page
from umbus_logger.config.document import ConfigError, parse
from umbus_tools.host.sites import heat_meters, readings_at, run_on_ram_flash

# A JSON string's content, and the text that it stands for.
TEXTS = [
    (rb"Boiler \ud83d\udd25", "Boiler 🔥"),
    (rb"\uD83D\uDD25\ud83d\udd25", "🔥🔥"),
    (b"\xed\xa0\xbd\xed\xb4\xa5", "🔥"),  # as a board has stored the escapes
    (rb"a\ud83d", "a\ufffd"),
    (rb"\udd25\ud83db", "\ufffd\ufffdb"),
    (rb"\ud83d\ud83d\udd25", "\ufffd🔥"),
    (rb"\uffff\ufdd0\ud83f\udffe", "\ufffd\ufffd\ufffd"),  # non-characters
    (rb"\\ud83d K\u00fcche", "\\ud83d Küche"),
]
ONLY_A_BOARD_READS = [(b"\xc0\xaf\xf5\x80\x80\x80", "\ufffd\ufffd")]
PARSE = """
import json
from frames import FRAMES
from umbus_logger.config.document import parse
print(json.dumps({"documents": [parse(raw) for raw in FRAMES]}))
"""


def test_both_interpreters_join_pairs_and_replace_what_is_no_character():
    def cases(texts):
        raws = [b'{"a": [{"%s": "%s"}]}' % (raw, raw) for raw, _ in texts]
        raws.append('{"a": "\ud83dx🔥\udd25"}'.encode("utf-16", "surrogatepass"))
        return raws, [{"a": [{text: text}]} for _, text in texts] + [{"a": "\ufffdx🔥\ufffd"}]

    raws, documents = cases(TEXTS)
    assert list(map(parse, raws)) == documents
    raws, documents = cases(TEXTS + ONLY_A_BOARD_READS)
    assert run_on_ram_flash(PARSE, raws)["documents"] == documents
    with pytest.raises(ConfigError, match="half an emoji"):
        parse(rb'{"name": "\ud83d"}', is_strict=True)


def test_escaped_emoji_in_the_configuration_the_page_and_a_command(virtual_board, broker):
    meters = [{"address": 1, "name": "Boiler 🔥"}, {"address": 2, "name": "half \ud83d"}, 3]
    config = online(broker) | with_page() | {"name": "🏠", "meters": meters}
    board = virtual_board("pico-w", heat_meters(3), config)
    run_until(board, lambda: len(readings_at(broker)) == 3)

    visitor = Visitor(board, config)
    refused = visitor.http("PUT", "/api/meters/3", {"name": "\udd25"})
    assert refused.status == 400 and "half an emoji" in refused.json["error"]
    assert visitor.http("GET", "/api/history?meter=%ED%A0%BD&key=energy").status == 400
    assert visitor.http("GET", "/api/history?meter=Boiler+%F0%9F%94%A5&key=energy").status == 200
    assert visitor.http("PUT", "/api/meters/3", {"name": "💧"}).status == 200

    broker.publish(
        "umbus/🏠/command", json.dumps({"command": "read", "meter": "💧", "id": "🔥\ud83d"})
    )
    [reply] = run_until(board, lambda: [m for m in broker.messages if m.topic.endswith("/reply")])
    assert json.loads(reply.payload.decode()).items() >= {"ok": True, "id": "🔥\ufffd"}.items()
    run_until(board, lambda: len(readings_at(broker)) == 4)
    levels = [reading["topic"].split("/")[2] for reading in readings_at(broker)]
    assert levels[:2] + levels[3:] == ["Boiler 🔥", "half \ufffd", "💧"]
    assert "closed by the other side" not in board.console.read_text()
