"""Linked code means what its source means."""

import json

import pytest

from umbus_tools.deployment import linker
from umbus_tools.deployment.micropython import run_script, write_tree
from umbus_tools.deployment.sources import package_sources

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
    assert sorted(linked) == ["shop/__init__.py", "shop/extra.py"]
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
    assert "decode" in modules["umbus.decoder"]
