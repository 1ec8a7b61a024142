import json
import re

from support.boards import MINUTE_MS, Visitor, online, run_until, with_page
from support.site import wait_until
from umbus_tools.deployment.flash_image import read_files
from umbus_tools.host.mosquitto import best_broker
from umbus_tools.host.sites import heat_meters, readings_at
from umbus_tools.simulator import Meter, demo_meters

# What Home Assistant accepts: a device class's units, and its state classes.
TOTAL, MEASUREMENT = {"total", "total_increasing"}, {"measurement"}
ALLOWED = {
    "energy": ({"kWh", "MJ", "Mcal"}, TOTAL),
    "water": ({"m³", "gal", "ft³"}, TOTAL),
    "gas": ({"m³", "ft³"}, TOTAL),
    "volume": ({"m³", "gal", "ft³"}, TOTAL),
    "power": ({"W"}, MEASUREMENT),
    "volume_flow_rate": ({"m³/h"}, MEASUREMENT),
    "temperature": ({"°C", "°F"}, MEASUREMENT),
    "duration": ({"s"}, TOTAL | MEASUREMENT),
    "voltage": ({"V"}, MEASUREMENT),
    "current": ({"A"}, MEASUREMENT),
}


def configs(site):
    messages = [each for each in list(site.broker.messages) if each.topic.endswith("/config")]
    return {message.topic: json.loads(message.payload) for message in messages}


def test_each_meter_is_a_device_whose_entities_home_assistant_accepts(site):
    site.connect(demo_meters(), best_broker(), home_assistant=True).run(cycles=1)
    entities = configs(site)
    for topic, entity in entities.items():
        assert re.fullmatch(r"homeassistant/(binary_)?sensor/[\w-]+/[\w-]+/config", topic, re.ASCII)
        assert entity["availability_topic"] == "umbus/site/status"
        state, *others = site.messages(entity["state_topic"])
        if "/sensor/" in topic:
            assert not others
            value = state[topic.split("/")[3]]
            assert entity["expire_after"] == 2700
            assert "unit_of_measurement" not in entity or not isinstance(value, str)
            if units_and_states := ALLOWED.get(entity.get("device_class")):
                assert entity["unit_of_measurement"] in units_and_states[0]
                assert entity.get("state_class") in units_and_states[1] | {None}
    assert len({entity["unique_id"] for entity in entities.values()}) == len(entities)
    assert len({entity["device"]["identifiers"][0] for entity in entities.values()}) == 8 + 1

    def kind(device, key):
        entity = entities[f"homeassistant/sensor/umbus_{device}/{key}/config"]
        return (
            entity.get("device_class"),
            entity.get("state_class"),
            entity.get("enabled_by_default"),
        )

    assert kind("SIM_70112345_water", "volume") == ("water", "total_increasing", None)
    assert kind("SIM_70112345_water", "volume_storage_1") == ("water", None, False)
    assert kind("SIM_33090457_gas", "volume") == ("gas", "total_increasing", None)
    assert kind("SIM_58800192_electricity", "energy") == ("energy", "total_increasing", None)
    assert kind("LUG_45332211_heat_return", "volume")[0] == "volume"
    assert kind("LUG_45332211_heat_return", "temperature_difference") == (None, "measurement", None)


def test_the_backlog_never_reaches_the_state_topic(site):
    site.connect(heat_meters(1), home_assistant=True).run(cycles=3)
    site.broker = site.enter_context(best_broker())
    site.config["mqtt"] = {"host": "127.0.0.1", "port": site.broker.port}
    site.run(cycles=1)
    assert len(site.readings()) == 4
    assert site.messages("/state") == [site.messages("/reading")[-1]["values"]]


def test_birth_failure_and_missing_values(site):
    error_digits = bytes.fromhex("0C 04 67 45 23 01  0B 3B BD EB DD")
    meter = Meter(1, 11, pages=(error_digits,), status=0x04)
    site.connect([meter], best_broker(), home_assistant=True, interval_s=86400, bus={"attempts": 1})
    site.start()
    wait_until(lambda: site.messages("/problem"))
    assert site.messages("/state") == [{"energy": 12345.67, "volume_flow": None}]
    assert site.messages("/problem") == [{"problem": True, "faults": ["power_low"], "result": "ok"}]

    site.broker.publish("homeassistant/status", "online")
    wait_until(lambda: len(site.messages("/problem")) == 2)
    assert (len(site.messages("/config")), len(site.messages("/state"))) == (8, 2)

    meter.deaf = True
    site.broker.publish("umbus/site/command", '{"command": "read"}')
    wait_until(lambda: site.messages("/problem")[-1]["result"] == "silence")
    assert (len(site.messages("/config")), len(site.messages("/state"))) == (8, 2)


def total(kwh):
    return (b"\x04\x06" + kwh.to_bytes(4, "little"),)


def announced(broker):
    return [each for each in list(broker.messages) if each.topic.endswith("/config")]


def heard_by(broker, entity):
    """What an entity has got, on whichever topic it has listened at the time."""
    heard, topic = [], None
    for message in list(broker.messages):
        if message.topic == f"homeassistant/{entity}/config":
            topic = message.payload and json.loads(message.payload)["state_topic"]
        elif message.topic == topic:
            heard.append(json.loads(message.payload))
    return heard


def energies(broker, device):
    return [state["energy"] for state in heard_by(broker, f"sensor/umbus_{device}/energy")]


def problems(broker, device):
    return heard_by(broker, f"binary_sensor/umbus_{device}/problem")


def start(virtual_board, broker, meters, /, **config):
    config = online(broker) | {"home_assistant": True, "interval_s": 60} | config
    return virtual_board("pico-w", meters, config)


def test_each_meter_has_its_own_states(virtual_board, broker):
    meters = [
        Meter(1, 11, pages=total(1)),
        Meter(2, 11, pages=total(2), medium=7),
        Meter(3, 0, pages=total(3)),
        Meter(4, 0, pages=total(4)),
        Meter(5, 55, pages=total(50_000)),
    ]
    board = start(
        virtual_board, broker, meters, meters=[1, 2, 3, 4, {"address": 5, "name": "flat"}]
    )
    run_until(board, lambda: energies(broker, "SIM_00000055_heat_return"))
    meters[4].id, meters[4].pages = "00000056", total(7)
    [problem] = run_until(board, lambda: problems(broker, "SIM_00000056_heat_return"), 500)
    assert problem["problem"] and problem["alarms"] == ["meter_exchanged"]
    broker.catch_up()
    place = b"logger".hex()
    expected = {
        "SIM_00000011_heat_return": [1, 1],
        "SIM_00000011_water": [2, 2],
        f"{place}_3": [3, 3],
        f"{place}_4": [4, 4],
        "SIM_00000055_heat_return": [50_000],
        "SIM_00000056_heat_return": [7],
    }
    assert {device: energies(broker, device) for device in expected} == expected
    shared = [(m.topic, json.loads(m.payload)) for m in broker.messages if m.topic[-6:] == "/state"]
    assert shared[-5:] == [
        (f"umbus/logger/{level}/state", {"energy": kwh})
        for level, kwh in zip((1, 2, 3, 4, "flat"), (1, 2, 3, 4, 7))
    ]


def test_entities_left_on_a_places_topic_are_moved_before_it_gets_values(virtual_board, broker):
    def retain(entity, topic):
        config = {"state_topic": topic, "name": "Küche " * 100}
        broker.publish(f"homeassistant/{entity}/config", json.dumps(config), retain=True)

    gone = [f"sensor/umbus_gone/energy_{number}" for number in range(8)]
    for entity in gone:
        retain(entity, "umbus/logger/flat/state")
    retain("binary_sensor/umbus_gone/problem", "umbus/logger/flat/problem")
    retain("binary_sensor/umbus_foreign/problem", "umbus/other/flat/problem")
    meters = [Meter(1, 56, pages=total(7))]
    board = start(virtual_board, broker, meters, meters=[{"address": 1, "name": "flat"}])
    run_until(board, lambda: [m for m in broker.messages if m.topic == "umbus/logger/flat/problem"])
    assert energies(broker, "SIM_00000056_heat_return") == [7]
    assert not problems(broker, "gone") and not any(heard_by(broker, entity) for entity in gone)
    assert json.loads([m for m in announced(broker) if gone[7] in m.topic][-1].payload) == {
        "state_topic": "umbus/logger/flat/state/gone",
        "name": "Küche " * 100,
    }
    assert sum("foreign" in message.topic for message in announced(broker)) == 1


def test_readings_go_first_and_announcements_get_on_over_a_weak_link(virtual_board, broker):
    sent = [0]

    def tamper(data, from_client):
        sent[0] += len(data)
        if sent[0] < 30_000:  # a fifth of the announcements
            return data
        sent[0] = 0
        return None

    broker.tamper = tamper
    page, meters = with_page(), heat_meters(20)
    board = start(virtual_board, broker, meters, interval_s=86400, **page)
    devices = [f"SIM_{meter.id}_heat_return" for meter in meters]
    run_until(board, lambda: all(energies(broker, device) for device in devices), 2000)
    kinds = [m.topic.rpartition("/")[2] for m in broker.messages]
    assert len(readings_at(broker)) == 20 and "reading" not in kinds[kinds.index("config") :]
    entities = {message.topic for message in announced(broker)}
    assert board.console.read_text().count("MQTT: connected") > 4
    assert len(announced(broker)) < 1.5 * len(entities)

    def announced_after(change):
        broker.catch_up()
        before = len(announced(broker))
        change()
        board.run_for(8000)
        broker.catch_up()
        return [json.loads(message.payload) for message in announced(broker)[before:]]

    broker.tamper = lambda data, from_client: data
    board.run_for(8000)
    assert announced_after(lambda: (broker.stop(), broker.start())) == []
    visitor, each = Visitor(board, page), (len(entities) - 1) // 20
    renamed = announced_after(lambda: visitor.http("PUT", "/api/meters/3", {"name": "attic"}))
    assert [entity["device"]["name"] for entity in renamed] == ["attic"] * each
    slowed = announced_after(lambda: visitor.http("PUT", "/api/meters/4", {"interval_s": 50_000}))
    assert [entity.get("expire_after") for entity in slowed] == [None] + [150_000] * (each - 1)


def test_alarms_show_also_for_meters_with_no_reading_at_hand(virtual_board, broker):
    meters = [Meter(1, 11, pages=total(1)), Meter(2, 22, pages=total(2), deaf=True)]
    board = start(virtual_board, broker, meters, bus={"attempts": 1}, board={"battery_pin": 26})
    known, unheard = "SIM_00000011_heat_return", b"logger".hex() + "_2"
    run_until(board, lambda: energies(broker, known) and problems(broker, known))
    meters[0].deaf = True
    run_until(board, lambda: problems(broker, known)[-1]["alarms"], 5000)
    board.power_off()

    files = read_files(board.image)
    board.flash({name: files[name] for name in files if not name.endswith(".seg")})
    board.scenario.adc_mv = 1500
    broker.catch_up()
    broker.messages.clear()
    board.run_for(MINUTE_MS // 2)
    broker.catch_up()
    for device in (known, unheard):
        assert {(each["problem"], *each["alarms"]) for each in problems(broker, device)} == {
            (True, "meter_silent")
        }
    logger = "logger_" + b"logger".hex()
    run_until(board, lambda: "battery_low" in str(problems(broker, logger)), 5000)

    meters[1].deaf = False
    run_until(board, lambda: energies(broker, "SIM_00000022_heat_return"), 5000)
    assert [m.payload for m in announced(broker) if unheard in m.topic][-1] == b""
