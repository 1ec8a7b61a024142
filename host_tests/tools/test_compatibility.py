"""Which boards, images and pins a deployment accepts."""

import pytest

from umbus_boards.models import BOARDS, choose_pins
from umbus_logger.config.check import check as checked
from umbus_tools.deployment.compatibility import Image, check, check_network, warnings
from umbus_tools.errors import CommandError

PICO_W = "Raspberry Pi Pico W with RP2040"


@pytest.mark.parametrize(
    "board, image, reason",
    [
        ("pico-w", Image((1, 23), PICO_W), "install 1.24 or later"),
        ("pico2-w", Image((1, 24), "Raspberry Pi Pico 2 W with RP2350"), "install 1.25 or later"),
        ("pico-w", Image((1, 28), "Raspberry Pi Pico with RP2040", has_wifi=False), "no Wi-Fi"),
        ("esp32", Image((1, 28), "Generic ESP32S2 module with ESP32S2"), "does not support"),
        ("esp32", Image((1, 28), "ESP32C6 module with ESP32C6"), "does not support"),
        ("esp32", Image((1, 28), "PYBv1.1 with STM32F405RG"), "does not support"),
        ("esp32", Image((1, 28), "A module with SPIRAM with ESP32-S3-FN8"), "--board esp32-s3$"),
        ("esp32-c3", Image((1, 28), "TinyPICO with ESP32-PICO-D4"), "--board esp32$"),
    ],
)
def test_a_refusal_names_the_mend(board, image, reason):
    with pytest.raises(CommandError, match=reason):
        check(image, board)


def test_warnings_are_for_old_picos_and_other_frozen_versions():
    config = {"battery": {"upload_every": 4}, "mqtt": {"host": "broker", "ca_file": "/ca.der"}}
    old, new = Image((1, 25), PICO_W), Image((1, 26), PICO_W)
    sleep, tls = warnings(old, "pico-w", config)
    assert "light sleep" in sleep and "TLS" in tls
    assert warnings(new, "pico-w", config) == warnings(old, "esp32-s3", config) == []
    [ram] = warnings(old, "esp32", config)
    assert "RAM for Wi-Fi" in ram
    assert warnings(new, "esp32", checked({"web": False})) == []
    full_bus = checked({"meters": [*range(1, 251)], "web": False})
    assert "not for 250" in warnings(new, "esp32", full_bus)[0]
    assert warnings(old, "pico-w", checked({})) == []
    assert "0.0.1" in warnings(Image((1, 26), PICO_W, frozen_umbus="0.0.1"), "pico-w", config)[0]


def test_a_network_on_a_classic_esp32_needs_psram_or_frozen_modules():
    config = checked({"mqtt": {"host": "broker", "ca_file": "/ca.der"}})
    plain = "Generic ESP32 module with ESP32"
    with pytest.raises(CommandError, match="lacks the RAM for Wi-Fi"):
        check_network(Image((1, 28), plain), "esp32", config)
    check_network(Image((1, 28), plain, frozen_umbus="0.1.0"), "esp32", config)
    check_network(Image((1, 28), "Generic ESP32 module with SPIRAM with ESP32"), "esp32", config)


def test_an_input_only_pin_can_receive_but_not_send():
    silent = checked({})["board"]
    with pytest.raises(ValueError, match="tx_pin: found 34.*input only"):
        choose_pins("esp32", silent | {"tx_pin": 34})
    assert choose_pins("esp32", silent | {"rx_pin": 34})["rx_pin"] == 34
    assert choose_pins("esp32-s3", silent | {"tx_pin": 38})["tx_pin"] == 38


def test_a_board_is_still_a_row():
    assert BOARDS["pico-w"][:4] == ("rp2", "RP2040", (1, 4, 5, "LED", 15), (23, 24, 25, 29))
