"""Linked code means what its source means."""

import ast
import json

import pytest
from umbus_tools.deployment.syntax import module_name, parse

from umbus_logger.former_names import MOVED
from umbus_tools.deployment import bundle, linker, pack, rare, start_up
from umbus_tools.deployment.interning import intern_texts, read_names
from umbus_tools.deployment.micropython import (
    compile_module,
    compile_sources,
    run_script,
    write_tree,
)
from umbus_tools.deployment.sources import package_sources

NAMES_IN_ROM = 240  # of those that the firmware spells out, on a Pico W

# Both members use the same private names, each for something of its own.
SHOP = {
    "shop/__init__.py": "from shop.till import Till\n",
    "shop/prices.py": """
_RATE = 3
_names = {"a": 1}

def _scale(amount):
    return amount * _RATE

def price(article, discount=0):
    return _scale(_names[article]) - discount

class Counter:
    def __init__(self, first):
        self._count = first
        self._by_name = "looked up"

    def step(self):
        self._count += 1
        return getattr(self, "_by_name") + self._sign()

    def _sign(self):
        return "."
""",
    "shop/till.py": """
from shop.prices import Counter, price

_RATE = 10
_names = []

def _scale(amount):
    return amount + _RATE

class Till(Counter):
    def sell(self, article):
        _names.append(article)
        note = self.step()
        return f"{_scale(price(article, discount=1))} {self._count} {note} {_names}"

    def _sign(self):
        return "!"
""",
    "shop/extra.py": "from shop.prices import price\n_RATE = 100\nTOTAL = price('a') * _RATE\n",
}
CUSTOMER = """
import shop, shop.extra, shop.prices
from shop.till import Till
print(shop.Till(4).sell("a"), Till is shop.Till, shop.prices.price("a"), shop.extra.TOTAL)
"""


@pytest.fixture(autouse=True)
def shop_is_a_unit(monkeypatch):
    monkeypatch.setitem(linker.UNITS, "shop", "prices till")


@pytest.mark.parametrize("prepare", [dict, linker.link], ids=["source", "linked"])
def test_linked_code_behaves_as_its_source(tmp_path, prepare):
    write_tree(tmp_path, {path: text.encode() for path, text in prepare(SHOP).items()})
    assert run_script(CUSTOMER, tmp_path) == "12 5 looked up! ['a'] True 3 300\n"


def test_members_become_one_module_without_their_private_names():
    linked = linker.link(SHOP)
    assert linked["shop/till.py"] == "from shop import Till"
    assert "shop.prices" not in linked["shop/__init__.py"] + linked["shop/extra.py"]
    assert not any(name in linked["shop/__init__.py"] for name in ("_scale", "_names", "amount"))


@pytest.mark.parametrize(
    "first, second, name",
    [
        ("def total(): pass", "total = 1", "total"),
        ("from time import sleep", "from asyncio import sleep", "sleep"),
        ("import time", "class time: pass", "time"),
        ("def open(): pass", "handle = open", "open"),
        ("def till(): pass", "pass", "till"),
        ("_kept = '_kept'", "_kept = '_kept'", "_kept"),
    ],
)
def test_a_clash_of_names_is_refused(first, second, name):
    sources = {
        "shop/__init__.py": "",
        "shop/prices.py": first + "\n",
        "shop/till.py": second + "\n",
    }
    with pytest.raises(ValueError, match=f"^{name} is both"):
        linker.link(sources)


def test_every_library_module_is_importable_by_its_own_name(micropython):
    modules = {
        path.removesuffix(".py").removesuffix("/__init__").replace("/", "."): [
            line.split()[1].split("(")[0].rstrip(":")
            for line in text.replace("\nasync def ", "\ndef ").splitlines()
            if line.startswith(("def ", "class ")) and line.split()[1][0] != "_"
        ]
        for path, text in package_sources("umbus").items()
        if path != "umbus/cpython.py"
    }
    script = """
import json, sys
for name, wanted in MODULES.items():
    for loaded in [each for each in sys.modules if each.startswith("umbus")]:
        del sys.modules[loaded]
    module = __import__(name, None, None, ["*"])
    print(json.dumps([name, [each for each in wanted if hasattr(module, each)]]))
"""
    printed = micropython(f"MODULES = {modules!r}{script}")
    assert dict(map(json.loads, printed.splitlines())) == modules
    assert "decode" in modules["umbus"]


def run_linked(tmp_path, sources, script, prepare=linker.link):
    write_tree(tmp_path, {path: text.encode() for path, text in prepare(sources).items()})
    return run_script(script, tmp_path)


@pytest.mark.parametrize("prepare", [dict, linker.link], ids=["source", "linked"])
def test_imports_texts_and_classes_keep_their_meaning(tmp_path, prepare):
    sources = {
        "shop/__init__.py": "",
        "shop/prices.py": "def price(): return 5\nclass SoldOutError(Exception): 'Gone.'\n",
        "shop/till.py": """
from shop import prices
from shop.prices import SoldOutError, price as cost
width: int = 4
def bill(names: 'Missing'):
    return f"{{{cost():>{width}}}} {names['a']!r}\\t{prices.price():02x} {SoldOutError.__name__}"
""",
    }
    script = "from shop.till import bill\nprint(bill({'a': 'b'}))"
    assert run_linked(tmp_path, sources, script, prepare) == "{   5} 'b'\t05 SoldOutError\n"


def test_a_member_does_not_replace_the_module_whose_name_it_has(tmp_path, monkeypatch):
    monkeypatch.setitem(linker.UNITS, "shop", "esp32")
    sources = {
        "esp32.py": "PINS = 40",
        "shop/__init__.py": "",
        "shop/esp32.py": "import esp32\ndef pins(): return esp32.PINS",
    }
    assert run_linked(tmp_path, sources, "from shop.esp32 import pins; print(pins())") == "40\n"


def test_the_library_has_its_members_without_an_import(micropython):
    script = "import umbus; print(umbus.cache.LAYOUTS.fields(), umbus.errors.Error is umbus.Error)"
    assert micropython(script) == "0 True\n"


# A logger in small, with each way in which a function is still needed once the loop runs.
LOGGER = {
    "umbus/__init__.py": "def at_the_prompt(): pass",
    "umbus_boards/__init__.py": "",
    "umbus_boards/microcontroller.py": "",
    "umbus_logger/__init__.py": "",
    "umbus_logger/late.py": "from umbus_logger.parts import imported\n",
    "umbus_logger/parts.py": """
def prepared(): return "start"
def unused(): pass
def imported(): pass
def handed_on(): return _helper()
def _helper(): return "handed on"
def in_lambda(): return "lambda"
def in_generator(): return "generator"
def afterwards(): return "afterwards"
def lazily(): yield in_generator()
class Once:
    def __init__(self): self.text = prepared()
    def by_text(self): return "by text"
    def first(self): return "alias"
    second = first
    def write(self, data): pass
class Again:
    def __init__(self): self.text = "again"
class Breeding:
    def __init__(self): self.text = "bred"
    def child(self): return type(self)()
""",
    "umbus_logger/app/__init__.py": """
import asyncio
from umbus_logger import parts
async def work(once, breeding, calls, pending):
    import umbus_logger.late
    print(once.text, getattr(once, "by_text")(), once.second(), parts.Again().text, sep=", ")
    print(breeding.child().text, *[call() for call in calls], *pending, sep=", ")
def run():
    calls = parts.handed_on, lambda: parts.in_lambda()
    task = work(parts.Once(), parts.Breeding(), calls, parts.lazily())
    asyncio.run(task)
    print(parts.afterwards())
""",
}


def test_only_functions_that_nothing_can_call_are_dropped(tmp_path, monkeypatch):
    monkeypatch.setattr(rare, "FUNCTIONS", {})
    script = """
import sys, umbus
from umbus_logger import app, parts
def names():
    owners = umbus, parts, parts.Once, parts.Again
    return {name for each in owners for name in each.__dict__.items()}
before = names()
app.run()
print(sorted(name for name, _ in before - names()), [m for m in sys.modules if "spent" in m])
"""
    assert run_linked(tmp_path, LOGGER, script).splitlines() == [
        "start, by text, alias, again",
        "bred, handed on, lambda, generator",
        "afterwards",
        "['__init__', 'lazily', 'prepared', 'unused'] []",
    ]


def test_a_pc_keeps_every_function():
    sources = {path: text for path, text in LOGGER.items() if "umbus_boards" not in path}
    assert not any(start_up.MODULE in path + text for path, text in linker.link(sources).items())


@pytest.mark.parametrize("known", [0, 1200, 1400])
def test_the_table_of_names_has_grown_before_the_loop(tmp_path, known):
    script = f"""
import micropython
hasattr(micropython, "umbus_" + "loader".lower())
for number in range({known}):
    hasattr(micropython, "known%d" % number)
exec({start_up.GROW_NAMES.replace('"umbus_loader"', '"umbus_" + "loader".lower()')!r})
micropython.qstr_info()
for number in range(1000):
    hasattr(micropython, "later%d" % number)
micropython.qstr_info()
"""
    pools = [line.split()[2] for line in run_script(script, tmp_path).splitlines()]
    assert pools == ["n_pool=7,"] * 2  # of 20, 40, ... and 1280 names


def test_interned_texts_are_the_same_and_take_less_heap(tmp_path):
    texts = [f"the text number {number}, in m³" for number in range(200)] + ["x" * 300, "a\0b"]
    plain = compile_sources({"plain.py": f"TEXTS = {tuple(texts)!r}"})["plain.mpy"]
    write_tree(tmp_path, {"plain.mpy": plain, "interned.mpy": intern_texts(plain, texts)})
    script = """
import gc, json, sys
gc.collect()
before = gc.mem_alloc()
texts = __import__(sys.argv[1]).TEXTS
gc.collect()
print(json.dumps([gc.mem_alloc() - before, texts]))
"""
    as_objects, as_names = (
        json.loads(run_script(script, tmp_path, name)) for name in ("plain", "interned")
    )
    assert as_objects[1] == as_names[1] == texts
    assert as_names[0] < as_objects[0] - 10 * len(texts)


@pytest.mark.parametrize("port", ["rp2", "esp32"])
def test_the_firmware_stays_below_the_second_step_of_the_table_of_names(port):
    """Counts too many, since no logger loads every module."""
    forwarders = {f"umbus_logger/{name}.mpy" for name in MOVED["umbus_logger"]}
    for folder, members in linker.UNITS.items():
        forwarders |= {f"{folder}/{name}.mpy" for name in members.split()}
    names = set()
    for path, module in bundle.library_files(port).items():
        if path not in forwarders:
            names |= read_names(module)[0]
            if not path.startswith(rare.PREFIX):  # an import adds its path and its last word
                names |= {path.encode(), module_name(path[:-4]).split(".")[-1].encode()}
    assert 1260 < len(names) - NAMES_IN_ROM < 2540


def test_a_rare_function_works_from_flash_and_leaves_nothing_loaded(tmp_path):
    source = """
import sys
_RATE = const(3)
sold = []

def note(article):
    sold.append(article)

class Till:
    def __init__(self, tax=1):
        self.tax = tax

    def sell(self, *articles, discount=0):
        for article in articles:
            note(article)
            yield _RATE * article + self.tax - discount
"""
    customer = """
import sys, umbus_loader
umbus_loader.mount(sys.argv[1])
import till
seller = till.Till(tax=2)
del sys.modules["till"]  # as when a service gives way
print(list(seller.sell(1, 2, discount=1)), till.sold, "_" in sys.modules)
"""
    trees = {"till.py": parse(source)}
    rare.mark(trees, {"till.py": "Till.__init__ sell"})
    trees |= rare.split_off(trees)
    assert "yield" not in ast.unparse(trees["till.py"])
    write_tree(tmp_path / "source", {path: ast.unparse(trees[path]).encode() for path in trees})
    modules = {
        path.replace(".py", ".mpy"): compile_module(tmp_path / "source" / path, path)
        for path in trees
    }
    loader = bundle.board_files("pico-w")[bundle.LOADER]
    write_tree(tmp_path, {"till.pack": pack.build(modules), bundle.LOADER: loader})
    assert run_script(customer, tmp_path, str(tmp_path / "till.pack")).strip() == (
        "[4, 7] [1, 2] False"
    )
    with pytest.raises(ValueError, match="has no buy"):
        rare.mark({"till.py": parse(source)}, {"till.py": "buy"})
