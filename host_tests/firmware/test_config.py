import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from umbus_logger.config.check import check
from umbus_logger.config.document import ConfigError, parse
from umbus_tools.host.sites import run_on_ram_flash

NOTEPAD_TEXT = '{\r\n  "name": "Küche 🔥",\r\n  "meters": [{"address": "5"}]\r\n}\r\n'
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"]
MISTAKES = [
    ({"interval": 60}, 'interval: unknown key; did you mean "interval_s"?'),
    ({"metres": []}, 'did you mean "meters"?'),
    ({"meters": [{"adress": 5}]}, 'meters[0].adress: unknown key; did you mean "address"?'),
    ({"mqtt": {"host": "a", "username": "b"}}, 'did you mean "user"?'),
    ({"MQTT": {}}, 'did you mean "mqtt"?'),
    ({"interval_s": 0}, "interval_s: found 0; allowed: a whole number from 1 to 2678400"),
    ({"interval_s": "15m"}, 'interval_s: found "15m"; allowed: a whole number'),
    ({"interval_s": True}, "interval_s: found true"),
    ({"interval_s": 0.5}, "interval_s: found 0.5"),
    ({"bus": {"baud": 2401}}, "bus.baud: found 2401; allowed: one of (300, 600, 1200, 2400,"),
    ({"bus": False}, "bus: found false"),
    ({"meters": [{"address": 253}]}, "meters[0].address: found 253; allowed: a primary address"),
    ({"meters": [{"name": "a"}]}, "meters[0].address is missing"),
    ({"meters": [5, "5"]}, 'meters[1].address: "5" is used twice'),
    ({"meters": [{"address": 1, "name": "a"}, {"address": 2, "name": "a"}]}, 'name: "a" is used'),
    ({"meters": {"address": 5}}, "meters: found an object; allowed: a list"),
    ({"meters": [{"address": 5, "data_set": "nonsense"}]}, "meters[0].data_set or select:"),
    ({"mqtt": {"port": 1883}}, "mqtt.host is missing"),
    ({"mqtt": {"host": "mqtt://broker"}}, 'without "mqtt://" or a port'),
    ({"mqtt": {"host": "a", "password": "b"}}, "mqtt.user is missing; mqtt.password needs it"),
    ({"home_assistant": "yes"}, 'home_assistant: found "yes"; allowed: true or false'),
    ({"name": "a\nb"}, "allowed: one line of text"),
]
json_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=9),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(
                "meters address mqtt host key select data_set web bus baud name".split()
            ),
            inner,
            max_size=3,
        )
    ),
    max_leaves=8,
)


def test_everything_has_a_default():
    config = check({})
    assert (config["interval_s"], config["mqtt"], config["meters"]) == (900, None, [])
    assert config["bus"] == {"baud": 2400, "reply_window_ms": 0, "rest_ms": 20, "attempts": 3}


def test_the_port_follows_tls():
    assert check({"mqtt": {"host": "a"}})["mqtt"]["port"] == 1883
    assert check({"mqtt": {"host": "a", "ca_file": "ca.pem"}})["mqtt"]["port"] == 8883


@pytest.mark.parametrize(
    "typed, meant",
    [
        (5, "5"),
        ("5", "5"),
        (5.0, "5"),
        (4007311, "04007311"),
        ("0500023e", "0500023E"),
        (254, "254"),
    ],
)
def test_addresses_as_people_type_them(typed, meant):
    assert check({"meters": [{"address": typed}]})["meters"] == [{"address": meant}]


@pytest.mark.parametrize("document, message", MISTAKES)
def test_a_mistake_is_named(document, message):
    with pytest.raises(ConfigError) as refusal:
        check(document)
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    "document",
    [
        {"wifi": {"ssid": "a", "password": "hunter2" * 10}},
        {"wifi": "hunter2"},
        {"wifi": ["net", "hunter2"]},
        {"web": {"password": "hunter2"}},
        {"mqtt": {"host": "mqtt://me:hunter2@broker"}},
        {"mqtt": {"host": "a", "pasword": "hunter2"}},
        {"meters": [{"address": 1, "key": "hunter2"}]},
    ],
)
def test_no_error_quotes_a_secret(document):
    with pytest.raises(ConfigError) as refusal:
        check(document)
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    "raw, message",
    [
        (b'{"a": 1,}', "not valid JSON"),
        (b"", "not valid JSON"),
        (b"[]", "expected one JSON object"),
        ('{"name": "Küche"}'.encode("cp1252"), "save it as UTF-8"),
    ],
)
def test_a_file_that_is_no_configuration(raw, message):
    with pytest.raises(ConfigError, match=message):
        parse(raw)


@given(st.dictionaries(st.sampled_from(["meters", "mqtt", "web", "bus"]), json_values, max_size=2))
def test_any_json_is_accepted_or_explained(document):
    try:
        assert check(document)["interval_s"] == 900
    except ConfigError as error:
        assert str(error).split(":")[0].split(".")[0].split("[")[0] in document


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_notepad_encodings(encoding):
    assert parse(NOTEPAD_TEXT.encode(encoding))["name"] == "Küche 🔥"


def test_micropython_reads_and_refuses_the_same():
    script = """
import json
from frames import FRAMES
from umbus_logger.config.check import check
from umbus_logger.config.document import ConfigError, parse
results = []
for raw in FRAMES:
    try:
        results.append(check(parse(raw))["name"])
    except ConfigError as error:
        results.append(str(error))
print(json.dumps({"results": results}))
"""
    files = [NOTEPAD_TEXT.encode(encoding) for encoding in ENCODINGS]
    files += [json.dumps(document).encode() for document, _ in MISTAKES]
    expected = ["Küche 🔥"] * len(ENCODINGS) + [message for _, message in MISTAKES]
    for result, text in zip(run_on_ram_flash(script, files)["results"], expected, strict=True):
        assert text in result
