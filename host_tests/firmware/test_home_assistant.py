import json
import re

from support.site import wait_until
from umbus_tools.host.mosquitto import best_broker
from umbus_tools.host.sites import heat_meters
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
        [state] = site.messages(entity["state_topic"])
        if "/sensor/" in topic:
            value = state[topic.split("/")[3]]
            assert entity["expire_after"] == 2700
            assert "unit_of_measurement" not in entity or not isinstance(value, str)
            if units_and_states := ALLOWED.get(entity.get("device_class")):
                assert entity["unit_of_measurement"] in units_and_states[0]
                assert entity.get("state_class") in units_and_states[1] | {None}
    assert len({entity["unique_id"] for entity in entities.values()}) == len(entities)
    assert len({entity["device"]["identifiers"][0] for entity in entities.values()}) == 8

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
    assert (len(site.messages("/config")), len(site.messages("/state"))) == (6, 2)

    meter.deaf = True
    site.broker.publish("umbus/site/command", '{"command": "read"}')
    wait_until(lambda: site.messages("/problem")[-1]["result"] == "silence")
    assert (len(site.messages("/config")), len(site.messages("/state"))) == (6, 2)
