import pytest

from umbus.address import parse_address


@pytest.mark.parametrize(
    ("given", "address"),
    [
        (0, 0),
        (250, 250),
        (254, 254),
        ("5", 5),
        (" 017 ", 17),
        ("00000005", "00000005"),
        (256, "00000256"),
        (4007311, "04007311"),
        (12345678, "12345678"),
        ("0500023e", "0500023E"),
        ("12345678a7320404", "12345678A7320404"),
    ],
)
def test_accepted(given, address):
    assert parse_address(given) == address


@pytest.mark.parametrize(
    "given",
    [
        251,
        253,
        255,
        -1,
        10**8,
        True,
        None,
        5.0,
        "",
        "300",
        "1234567",
        "1234567G",
        "1 345678",
        "²",
        [5],
    ],
)
def test_refusal_says_what_is_allowed(given):
    with pytest.raises(ValueError, match="0-250.*8 digits"):
        parse_address(given)
