"""Leaves seldom called functions on flash: each call loads one, for some milliseconds.

Such a function becomes a module of its own, and a stub of 32 bytes takes its place.
"""

import ast
from collections.abc import Iterator

from umbus_tools.deployment.syntax import Function, defined_names, imported_names, members

PREFIX = "_r"  # of the modules, and alone the name of their loader
_MARK = "__rare__"  # a decorator, which stays with its function while that is renamed and moved

# Nothing here runs for each reading, deep in the stack, or to recover from a full heap.
FUNCTIONS = {
    "umbus/link.py": "failure",
    "umbus_boards/models.py": "installed choose_pins",
    "umbus_boards/wifi.py": "connect scan failure open_access_point",
    "umbus_boards/microcontroller.py": "Microcontroller.__init__ open set_rtc",
    "umbus_logger/app/mains.py": "_open_port _load_gateway",
    "umbus_logger/app/on_battery.py": "_visit_broker",
    "umbus_logger/app/page.py": "_load_calls",
    "umbus_logger/app/parts.py": "_load_clerk",
    "umbus_logger/app/uplink.py": "make_publisher _load_courier _load_commands load_home_assistant",
    "umbus_logger/billing/archiver.py": "Archiver.__init__",
    "umbus_logger/billing/consumption.py": "Query.__init__ Consumption.__init__",
    "umbus_logger/billing/periods.py": "span_s _days",
    "umbus_logger/billing/shelves.py": "Shelves.__init__ make_room is_full trim_days",
    "umbus_logger/billing/totals.py": "roll_over",
    "umbus_logger/config/document.py": "parse decode_text",
    "umbus_logger/config/modbus_map.py": "move_to_flash fix_units _is_stored "
    "_with_fixed_units _rows",
    "umbus_logger/modbus/registers.py": "Registers.__init__ _save_units",
    "umbus_logger/network/access.py": "bring_up locate _join _keep_time",
    "umbus_logger/network/access_point.py": "_open",
    "umbus_logger/network/connection.py": "open secure _shake_hands",
    "umbus_logger/network/dialer.py": "dial _make_tls_context",
    "umbus_logger/polling/alarms.py": "store",
    "umbus_logger/polling/books.py": "_update _work_through _is_update_due _check_logger",
    "umbus_logger/polling/bus.py": "Bus.__init__",
    "umbus_logger/polling/clerk.py": "check_backlog watch_flow fetch_past _archiver _mend_files",
    "umbus_logger/polling/meter.py": "topic_name",
    "umbus_logger/polling/poller.py": "wait_for_gap _wait_for_clock",
    "umbus_logger/polling/recorder.py": "set_utc _offer",
    "umbus_logger/polling/roster.py": "configure asked resume_schedule _load_discovered",
    "umbus_logger/polling/schedule.py": "_find_today",
    "umbus_logger/polling/status.py": "health message for_page",
    "umbus_logger/store/flash_log.py": "date_untimed health _leap drop_oldest _count_dropped",
    "umbus_logger/store/reader.py": "list_segments read_corrections _find_clock_offset_s",
    "umbus_logger/system/files.py": "load_or_empty",
    "umbus_logger/system/recovery.py": "wait_for_repair",
    "umbus_logger/system/zone.py": "Zone.__init__ _Change.__init__ local_s",
    "umbus_logger/uplink/alarm_news.py": "take_turn",
    "umbus_logger/uplink/backlog.py": "Backlog.__init__",
    "umbus_logger/uplink/home_assistant.py": "HomeAssistant.__init__ _note_changes",
    "umbus_logger/uplink/info_news.py": "InfoNews.__init__ take_turn",
    "umbus_logger/uplink/mqtt.py": "Session.__init__ connect _exchange _hand_over",
    "umbus_logger/uplink/publisher.py": "Publisher.__init__ visit sign_off _connect _follow_offer",
    "umbus_logger/uplink/remote.py": "hear _run _reply",
    "umbus_logger/web/billing.py": "fetch_past get_consumption",
    "umbus_logger/web/login.py": "Login.__init__ log_in log_out",
    "umbus_logger/web/meters.py": "read_now _scan_json",
}
# The function is given the globals that it uses. Importing them would load a paused room again.
# All are imported as `_`, since the name and path of each import stay in RAM for good.
_LOADER = f"""
import sys, umbus_loader
def {PREFIX}(number, home):
    umbus_loader.alias = "/{PREFIX}%d" % number
    module = __import__("_")
    del sys.modules["_"]
    for name in module.names:
        setattr(module, name, home[name])
    return module.{PREFIX}
"""
_STUB = "def {name}(*a, **k): return " + PREFIX + "({number}, globals())(*a, **k)"


def mark(trees: dict[str, ast.Module], table: dict[str, str]) -> None:
    """A function that is dropped before the loop anyway has a mark already, and keeps that."""
    for path, listed in table.items():
        unmatched = set(listed.split()) if path in trees else set()
        for owner, node in members(trees[path]) if unmatched else ():
            if isinstance(node, Function):
                names = {node.name, f"{owner and owner.name}.{node.name}"}
                unmatched -= names
                if names & set(listed.split()) and not node.decorator_list:
                    _check(node)
                    node.decorator_list.append(ast.Name(_MARK, ast.Load()))
        if unmatched:
            raise ValueError(f"{path} has no {', '.join(unmatched)}; mend rare.FUNCTIONS")


def split_off(trees: dict[str, ast.Module]) -> dict[str, ast.Module]:
    """Puts stubs in the place of the marked functions, and gives the new modules."""
    modules: dict[str, ast.Module] = {}
    for tree in trees.values():
        marked = list(_marked(tree))
        for block, node in marked:
            stub = ast.parse(_STUB.format(name=node.name, number=len(modules))).body[0]
            modules[f"{PREFIX}{len(modules)}.py"] = _module_for(node, tree)
            block[block.index(node)] = stub
        if marked:
            tree.body[:0] = ast.parse(f"from {PREFIX} import {PREFIX}").body
    return modules | {PREFIX + ".py": ast.parse(_LOADER)}


def _marked(tree: ast.Module) -> Iterator[tuple[list[ast.stmt], Function]]:
    for owner, node in members(tree):
        if isinstance(node, Function) and [*map(ast.unparse, node.decorator_list)] == [_MARK]:
            yield (owner or tree).body, node


def _check(function: Function) -> None:
    defaults = [*function.args.defaults, *filter(None, function.args.kw_defaults)]
    is_tied = any(
        isinstance(node, ast.Global) or isinstance(node, ast.Name) and node.id == "super"
        for node in ast.walk(function)
    )
    if is_tied or not all(isinstance(default, ast.Constant) for default in defaults):
        raise ValueError(f"{function.name} has `global`, `super` or a default that is no literal")


def _module_for(function: Function, home: ast.Module) -> ast.Module:
    function.decorator_list.clear()
    used = {node.id for node in ast.walk(function) if isinstance(node, ast.Name)}
    # The compiler folds these, so they are not among the home's globals.
    constants = {
        ast.unparse(node.targets[0]): node
        for node in home.body
        if isinstance(node, ast.Assign) and ast.unparse(node.value).startswith("const(")
    }
    known = {*defined_names(home), *(name for name, _ in imported_names(home))}
    names = tuple(sorted(used & known - set(constants)))
    ending = ast.parse(f"{PREFIX} = {function.name}\ndel {function.name}\nnames = {names!r}").body
    folded = [node for name, node in constants.items() if name in used]
    return ast.Module([*folded, function, *ending], [])
