"""JSON as people type it: with comments, spare commas and any kind of quotes.

Valid JSON keeps its meaning. Each value carries its line, for the messages.
"""

import bisect
import json
import re
from typing import Any, NamedTuple

from umbus_tools.configuration.text_files import LineError

_DEEPEST = 20
_MOST_ITEMS = 5000
_GAP = re.compile(r"(?:[\s\u200b\ufeff]+|//.*|#.*|/\*[\s\S]*?\*/)*+")
_DOUBLE_QUOTES = '"“”„‟«»″'
_SINGLE_QUOTES = "'‘’‚‛′"
_STRICT_TEXT = re.compile(r'"((?:[^"\\\n]|\\.)*+)"')
_AFTER_KEY = r"\s*(?:[:=]|//|/\*|#)"
_AFTER_VALUE = r"[^\S\n]*(?:[,}\]\n]|//|/\*|#|\Z)"
_BARE_KEY = re.compile(r"[^\W\d][\w-]*")
_BARE_VALUE = re.compile(r"[\w.+-]+(?:[^\S\n]+\w[\w.+-]*)*")
_ESCAPE = re.compile(r"""\\(u[0-9a-fA-F]{4}|["'\\/bfnrt])?""")
_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,99})(\.[0-9]+)?([eE][-+]?[0-9]+)?")
_WORDS = {"true": True, "false": False, "null": None, "none": None}


class Node(NamedTuple):
    """`value` is a list of Nodes, `Members`, or a plain value, which the file has as `typed`."""

    value: Any
    line: int
    typed: str = ""
    is_bare: bool = False  # without quotes


class Members(list[tuple[str, Node]]):
    """An object's keys and values, repeats included."""


def parse(text: str) -> tuple[Node, bool]:
    """The document, and whether it has comments. Raises LineError."""
    reader = _Reader(text)
    if not reader.peek():
        raise LineError(None, "the file is empty; the least that it needs is {}")
    if reader.peek() != "{":
        raise reader.fault('expected one JSON object, such as {"meters": [{"address": 5}]}')
    root = reader.value(0, is_listed=False)
    reader.take(",;")
    if reader.peek():
        raise reader.fault("there is more after the closing }; look for a } too many above")
    return root, reader.has_comments


class _Reader:
    def __init__(self, text: str) -> None:
        self.has_comments = False
        self._text = text
        self._at = 0
        self._line_starts = [0] + [match.end() for match in re.finditer("\n", text)]

    def peek(self) -> str:
        """The next character that counts; nothing at the end."""
        gap = self._match(_GAP)
        self.has_comments |= "/" in gap or "#" in gap
        if self._text.startswith("/*", self._at):
            raise self.fault("this comment is never closed with */")
        return self._text[self._at : self._at + 1]

    def take(self, marks: str) -> bool:
        is_there = self.peek() in tuple(marks)
        self._at += is_there
        return is_there

    def fault(self, cause: str) -> LineError:
        return LineError(self._line(), f"not valid JSON: {cause}")

    def value(self, depth: int, is_listed: bool) -> Node:
        start, line = self.peek(), self._line()
        if depth > _DEEPEST:
            raise self.fault("too many brackets within brackets")
        if self.take("{"):
            return Node(Members(self._items("}", depth)), line)
        if self.take("["):
            return Node([node for _, node in self._items("]", depth)], line)
        if start and start in _DOUBLE_QUOTES + _SINGLE_QUOTES:
            typed = self._quoted(_AFTER_VALUE)
            return Node(self._unescaped(typed), line, typed)
        typed = self._match(_BARE_VALUE)
        if not typed:
            raise self.fault("a value is missing, or a text lacks its quotes")
        if is_listed and len(typed.split()) > 1:  # 1001 1002 may be one id or two
            raise self.fault("put a comma between two entries, or quotes around one")
        if _NUMBER.fullmatch(typed):
            return Node(json.loads(typed), line, typed, True)
        return Node(_WORDS.get(typed.lower(), typed), line, typed, True)

    def _items(self, closer: str, depth: int) -> list[tuple[str, Node]]:
        opened_in = self._line()
        items: list[tuple[str, Node]] = []
        while not self.take(closer):
            if self.peek() in ("", "}", "]"):
                raise self.fault(f"expected the {closer} for the bracket in line {opened_in}")
            if len(items) == _MOST_ITEMS:
                raise LineError(opened_in, f"there are over {_MOST_ITEMS} entries in this bracket")
            line = self._line()
            key = self._key() if closer == "}" else ""
            items.append((key, self.value(depth + 1, closer == "]")._replace(line=line)))
            line = self._line()
            if not self.take(",") and self.peek() not in ("", "}", "]"):
                if self._line() > line:
                    raise self.fault(f"a comma is missing at the end of line {line}")
                raise self.fault("a comma is missing, or a text lacks its quotes")
        return items

    def _key(self) -> str:
        if self.peek() in _DOUBLE_QUOTES + _SINGLE_QUOTES:
            key = self._unescaped(self._quoted(_AFTER_KEY))
        elif not (key := self._match(_BARE_KEY)):
            raise self.fault('expected a key such as "name"; look for a stray comma or bracket')
        line = self._line()
        if not self.take(":="):
            raise LineError(line, "not valid JSON: expected a key, a colon and a value")
        return key

    def _quoted(self, follower: str) -> str:
        """Word processors change one quote and leave the other, so any kind may end a text."""
        quotes = _DOUBLE_QUOTES if self.peek() in _DOUBLE_QUOTES else _SINGLE_QUOTES
        strict = _STRICT_TEXT.match(self._text, self._at)
        if strict and re.compile(follower).match(self._text, strict.end()):
            found: re.Match | None = strict
        else:
            loose = re.compile(rf'.((?:\\.|[^"\n\\])*?\\?)[{quotes}](?={follower})')
            found = loose.match(self._text, self._at) or strict
        if not found:
            raise self.fault('a text has no closing quote; write a quote within it as \\"')
        self._at = found.end()
        return found[1]

    def _unescaped(self, typed: str) -> str:
        escapes = _ESCAPE.findall(typed)
        if all(escapes):
            text = _ESCAPE.sub(_escaped_letter, typed)
            return text.encode("utf-16", "surrogatepass").decode("utf-16", "surrogatepass")
        if "\\" in escapes or '"' in escapes:
            raise self.fault("some backslashes in a text are doubled and some not; double them all")
        return typed  # whoever writes C:\certs means each backslash as it stands

    def _match(self, pattern: re.Pattern) -> str:
        found = pattern.match(self._text, self._at)
        self._at = found.end() if found else self._at
        return found[0] if found else ""

    def _line(self) -> int:
        return bisect.bisect(self._line_starts, self._at)


def _escaped_letter(escape: re.Match) -> str:
    return "'" if escape[1] == "'" else json.loads(f'"{escape[0]}"')
