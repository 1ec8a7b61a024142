"""Shortened code means what its source means, and its names fit MicroPython's table."""

import json

import pytest

from support.rows import ROWS
from umbus_logger.app.table import row
from umbus_tools.deployment import bundle
from umbus_tools.deployment.imports import loaded_with, resident_modules
from umbus_tools.deployment.interning import intern_texts, read_names
from umbus_tools.deployment.joining import join
from umbus_tools.deployment.micropython import compile_sources, run_script, write_tree
from umbus_tools.deployment.shortening import shorten
from umbus_tools.deployment.sources import firmware_sources, module_name, package_sources

NAMES_IN_ROM = 240  # of those that the firmware spells out, on a Pico W
RARE_ROWS = ("modbus", "gateway", "update", "stored_months", "set_meter")

# Both modules use the same private names, each for something of its own.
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


as_source_and_shortened = pytest.mark.parametrize(
    "prepare", [dict, shorten], ids=["source", "shortened"]
)


def run(tmp_path, sources, script, prepare):
    write_tree(tmp_path, {path: text.encode() for path, text in prepare(sources).items()})
    return run_script(script, tmp_path)


@as_source_and_shortened
def test_a_program_behaves_as_its_source(tmp_path, prepare):
    assert run(tmp_path, SHOP, CUSTOMER, prepare) == "12 5 looked up! ['a'] True 3 300\n"


def joined(sources):
    return join(shorten(sources), [["shop.prices", "shop.till"]])


def test_joined_modules_keep_their_own_private_names(tmp_path):
    own = "_all = [%d]\ndef _first(): return _all[0]\n"
    sources = {
        "shop/__init__.py": "",
        "shop/prices.py": own % 3 + "def price(): return _first()",
        "shop/till.py": own % 10 + "from shop.prices import price\nTOTAL = price() * _first()",
        "shop/extra.py": "from shop import prices, till\nprint(prices.price(), till.TOTAL)",
    }
    assert "def price" in joined(sources)["shop/till.py"]
    assert run(tmp_path, sources, "import shop.extra, shop.prices", joined) == "3 30\n"


@pytest.mark.parametrize(
    "first, second, name",
    [
        ("def total(): pass", "total = 1", "total"),
        ("from time import sleep", "from asyncio import sleep", "sleep"),
        ("import time", "class time: pass", "time"),
        ("def open(): pass", "handle = open", "open"),
        ("_kept = ['_kept']", "_kept = ['_kept']", "_kept"),
    ],
)
def test_modules_that_mean_two_things_by_one_name_are_not_joined(first, second, name):
    with pytest.raises(ValueError, match=name):
        joined({"shop/__init__.py": "", "shop/prices.py": first, "shop/till.py": second})


def test_private_names_and_constants_are_gone():
    [prices] = shorten({"prices.py": SHOP["shop/prices.py"]}).values()
    assert not any(name in prices for name in ("_scale", "_names", "_RATE", "_count"))


@as_source_and_shortened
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
    assert run(tmp_path, sources, script, prepare) == "{   5} 'b'\t05 SoldOutError\n"


# Each is the text of a module `m`, whose `total(10)` is 30.
SCOPES = {
    "a private local": "def total(price): _rate = 3; return price * _rate",
    "a local hides a constant": "_RATE = 9\ndef total(price): _RATE = 3; return price * _RATE",
    "a parameter hides a constant": "_RATE = 9\ndef total(price, _RATE=3): return price * _RATE",
    "a lambda's parameter": "_RATE = 9\ntotal = lambda price: (lambda _RATE: price * _RATE)(3)",
    "a comprehension": "_RATE = 9\ndef total(p): return sum([p * _RATE for _RATE in (1, 2)])",
    "global": "_RATE = 9\ndef total(p):\n global _RATE\n _RATE = 3\n return p * _RATE",
    "nonlocal": """
def total(price):
    _sum = 0
    def _add():
        nonlocal _sum
        _sum += price
    _add(), _add(), _add()
    return _sum
""",
    "a constant that is raised": "_RATE = 1\n_RATE += 2\ndef total(price): return price * _RATE",
    "a class's own constant": "_RATE = 9\nclass A: _RATE = 3\ndef total(p): return p * A._RATE",
    "a keyword": "def _times(price, _by=9): return price * _by\ntotal = lambda p: _times(p, _by=3)",
    "a keyword as a key": "def total(price): return price * dict(_rate=3)['_rate']",
    "a caught error": """
_RATE = 9
def total(price):
    try:
        raise ValueError(3)
    except ValueError as _RATE:
        return price * _RATE.args[0]
""",
    "a sum as a factor": "_RATE = 1 + 2\ndef total(price): return price * _RATE",
    "a constant in a text": "_RATE = 3\ndef total(price): return int(f'{price * _RATE}')",
    "a list stays one list": "_ALL = []\ndef total(p): _ALL.append(3); return p * _ALL[0]",
    "an import's name": "from math import floor as _floor\ndef total(p): return _floor(p * 3.05)",
    "a name in getattr": """
class Till:
    def __init__(self): self._rate = 3
def total(price): return price * getattr(Till(), "_rate")
""",
    "another object's attribute": """
class Till:
    def __init__(self): self._rate = 3
    def rate_of(self, other): return other._rate
def total(price): return price * Till().rate_of(Till())
""",
    "an annotation alone": "def total(price: int) -> int:\n _rate: int\n return price * 3",
}


@as_source_and_shortened
def test_each_scope_keeps_its_own_names(tmp_path, prepare):
    totals = {}
    for number, (case, text) in enumerate(SCOPES.items()):
        # Each is shortened alone, since a name that one module shares is kept in all.
        [totals[f"m{number}.py"]] = prepare({case: text}).values()
    script = f"for number in range({len(SCOPES)}): print(__import__('m%d' % number).total(10))"
    printed = run(tmp_path, totals, script, dict).split()
    assert dict(zip(SCOPES, printed)) == dict.fromkeys(SCOPES, "30")


@pytest.mark.parametrize(
    "opening, base",
    [
        ("import base", "base.Base"),
        ("from base import Base", "Base"),
        ("import base\nBase = base.Base", "Base"),
        ("import base\nclass Middle(base.Base): pass", "Middle"),
        ("import base\ndef chosen(): return base.Base", "chosen()"),
    ],
)
def test_a_subclass_neither_overwrites_nor_loses_its_bases_attributes(tmp_path, opening, base):
    sources = {
        "base.py": """
class Base:
    def __init__(self):
        self._own, self._shared = "base's", "shared"
    def show(self):
        return self._own, self._sign()
    def _sign(self):
        return "."
""",
        "child.py": f"""{opening}
class Child({base}):
    def __init__(self):
        super().__init__()
        self._a, self._b, self._c = "child's", self._shared, 0
    def _sign(self):
        return self._a + " " + self._b
""",
    }
    script = "from child import Child; print(*Child().show())"
    assert run(tmp_path, sources, script, shorten) == "base's child's shared\n"


def test_a_private_name_that_another_module_uses_is_kept(tmp_path):
    sources = {
        "rates.py": "_RATE = 3\n_other = 5\ndef _twice(x): return 2 * x",
        "till.py": "import rates\nfrom rates import _twice\n_a = 0\nTOTAL = _twice(rates._RATE)",
    }
    assert run(tmp_path, sources, "import till; print(till.TOTAL)", shorten) == "6\n"


@pytest.mark.parametrize(
    "source, complaint",
    [("_0 = 1", "kept for the build"), ("class C(A, B): pass", "has two bases")],
)
def test_what_could_change_its_meaning_is_refused(source, complaint):
    with pytest.raises(ValueError, match=complaint):
        shorten({"m.py": source})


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


def test_the_library_has_its_members_without_an_import(micropython):
    script = "import umbus; print(umbus.cache.LAYOUTS.fields(), umbus.errors.Error is umbus.Error)"
    assert micropython(script) == "0 True\n"


def test_the_table_of_names_has_grown_before_the_loop(virtual_board):
    prelude = """
import micropython
from umbus_logger.system.supervisor import Supervisor
run = Supervisor.run
def telling(self):
    micropython.qstr_info()
    for number in range(700):
        hasattr(micropython, "later%d" % number)
    micropython.qstr_info()
    return run(self)
Supervisor.run = telling
"""
    board = virtual_board("pico-w", [], {}, prelude=prelude)
    board.run(5000)
    pools = [line.split()[2] for line in board.console.read_text().splitlines() if "n_pool" in line]
    assert pools == ["n_pool=7,"] * 2  # of 20, 40, ... and 1280 names


def test_interned_texts_are_the_same_and_take_less_heap(tmp_path):
    texts = [f"the text number {number}, in m³" for number in range(200)] + ["x" * 300, "a\0b"]
    source = f"TEXTS = {tuple(texts)!r}"
    plain = compile_sources({"plain.py": source})["plain.mpy"]
    write_tree(tmp_path, {"plain.mpy": plain, "interned.mpy": intern_texts(plain, source)})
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
def test_a_logger_stays_below_the_second_step_of_the_table_of_names(port):
    """It has the page, Home Assistant and meters of every make, and uses none of `RARE_ROWS`."""
    sources = firmware_sources(port)
    usual = [name for name in ROWS if not any(word in name for word in RARE_ROWS)]
    entries = [module for name in usual for module in row(name).modules]
    entries += ["umbus_logger.app.startup", "umbus_logger.app.wiring", "umbus_boards.models"]
    entries += ["umbus_logger.config.startup"]
    on_demand = ("umbus/analysis", "umbus/meters", "umbus/decoding", "umbus/models")
    entries += [module_name(path) for path in sources if path.startswith(on_demand)]
    loaded, names = loaded_with(sources, entries) | resident_modules(sources), set()
    for path, module in bundle.library_files(port).items():
        if module_name(path) in loaded | {"umqtt.simple"} or "_html_" in path:
            names |= read_names(module)[0]
            # An import adds the module's path and its last word.
            names |= {path.encode(), module_name(path).split(".")[-1].encode()}
    assert 1260 < len(names) - NAMES_IN_ROM < 2540
