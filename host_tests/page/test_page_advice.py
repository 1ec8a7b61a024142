"""What the page says of a logger's state, and which pins it offers."""

from umbus_boards.models import BOARDS, Pins, choose_pins

SCRIPTS = "dom calendar zone_names format books advice"
VERDICT = """window.verdict = (state) => {
  Object.assign(logger, state);
  showVerdict(true);
  return [$("#verdict").className, $("#verdict").textContent];
};"""
STATUS = {"time": "2027-01-15T08:00:00Z", "meters": 1, "alarms": [], "address": "", "mqtt": "off"}
NO_METERS = {"status": STATUS | {"meters": 0}, "meters": []}
METERS = {"status": STATUS, "meters": [{"address": "5", "result": "ok"}], "clockAhead": 0}
CASES = [
    (NO_METERS | {"scan": {"running": True, "found": [{}, {}]}}, "", "the bus… 2 meters so far"),
    (NO_METERS | {"scan": {"error": "a short circuit"}}, "bad", "No meters yet A short circuit."),
    (METERS | {"clockAhead": 100}, "good", "All well"),
    (METERS | {"clockAhead": -7200}, "bad", "The clock is 2 h off this device's Use this"),
    (METERS | {"clockAhead": -7200, "status": STATUS | {"signal_dbm": -60}}, "good", "All well"),
]


def test_the_first_line_knows_of_a_search_and_of_a_clock_that_nobody_sets(tab, run_scripts):
    run_scripts(SCRIPTS, VERDICT + "const updateText = () => '';", with_elements=True)
    for state, colour, words in CASES:
        shown = tab.evaluate("verdict", state)
        assert shown[0] == colour and words in shown[1], shown


def test_each_pin_that_the_page_offers_is_one_that_the_board_takes(tab, run_scripts):
    run_scripts("dom settings", "window.pins = FREE_PINS;", with_elements=True)
    offered = tab.evaluate("pins")
    assert set(offered) == set(BOARDS)
    unset = dict.fromkeys(Pins._fields)
    for board, spans in offered.items():
        for low, high in (map(int, span.split("-")) for span in spans.split(",")):
            for pin in range(low, high + 1):
                assert choose_pins(board, unset | {"bus_power_pin": pin})["bus_power_pin"] == pin
