"""The manual's pages, taken apart into code blocks, commands and prose.

A block's first line may name a file after its language, as in "```json battery.json"; the reader
is to save it under that name. A `json` block is a configuration, unless it is named `output`.
Outside an `sh` block, commands follow "$ ". In their output, "…" stands for any text, and on a
line of its own for any lines.
"""

import re
import shlex
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
_BLOCK = re.compile(r"^```(\w*) ?(.*)\n((?s:.*?))^```$", re.MULTILINE)


class Block(NamedTuple):
    language: str
    name: str
    text: str


class Command(NamedTuple):
    words: list[str]  # up to a pipe, a redirection or an ampersand
    output: list[str] | None  # None if the page does not show it


def blocks(page):
    return [Block(*found) for found in _BLOCK.findall(page.read_text("utf-8"))]


def prose(page):
    return _BLOCK.sub("", page.read_text("utf-8"))


def code_spans(page):
    return re.findall(r"`([^`\n]+)`", prose(page))


def commands(block):
    if block.language == "sh":
        return [Command(words, None) for words in map(_words, block.text.splitlines()) if words]
    runs = [run.splitlines() for run in re.split(r"(?m)^\$ ", block.text)[1:]]
    return [Command(_words(line), output) for line, *output in runs]


def _words(line):
    return list(takewhile(lambda word: word not in ("|", ">", "&"), shlex.split(line, True)))


def is_shown_as(printed, shown):
    """The widths of columns do not count."""
    pattern = ""
    for line in map(_narrowed, shown):
        is_gap = line == "…"
        pattern += r"(?:.*\n)*" if is_gap else ".*".join(map(re.escape, line.split("…"))) + "\n"
    lines = printed.lstrip("\ufeff").splitlines()
    return bool(re.fullmatch(pattern, "".join(_narrowed(line) + "\n" for line in lines)))


def _narrowed(line):
    return " ".join(line.split())


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}
