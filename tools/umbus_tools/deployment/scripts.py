"""Shrinks the page's JavaScript, which stays on a board's flash: no spaces, and short names.

It knows tokens and no grammar. So statements must end in semicolons, and a name is shortened only
if it is declared here and nothing suggests that it is also a property's.
"""

import itertools
import re
import string
from collections import Counter
from collections.abc import Iterator

_TOKEN = re.compile(
    r"""\s+|//.*|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|"""
    r"""\d[\w.]*|[A-Za-z_$][\w$]*|\.{3}|=>|\+\+|--|[^\s\w]"""
)
_REGEX = re.compile(r"/(?:\\.|\[(?:\\.|[^\]\\])*\]|[^/\\\n])+/[a-z]*")
_TEMPLATE_PART = re.compile(r"[`}](?:\\.|\$(?!\{)|[^`\\$])*(?:`|\$\{)")
_WORD = re.compile(r"[A-Za-z_$][\w$]*")
_NEEDS_SPACE = re.compile(r"[\w$]{2}|\+\+|--")
_BEFORE_REGEX = {*"(,=:[!&|?{;", "=>", "return"}
_BEFORE_BLOCK = {")", "=>", "else", "try", "catch", "finally"}
_DECLARING = {"const", "let", "function", "class"}
_TWO_LETTER_KEYWORDS = {"do", "if", "in", "of"}


def shrink(source: str) -> str:
    tokens = list(_tokens(source))
    counts = Counter(tokens)
    own = sorted(_declared(tokens) - _properties(tokens), key=lambda name: (-counts[name], name))
    taken = set(counts).difference(own) | _TWO_LETTER_KEYWORDS
    short = dict(zip(own, (name for name in _short_names() if name not in taken)))
    text = [";"]
    for before, token in itertools.pairwise([";", *tokens]):
        token = token if before == "." else short.get(token, token)
        is_apart = _NEEDS_SPACE.fullmatch(text[-1][-1] + token[0])
        if before + token in (",)", ",]", ",}", ";}"):
            text.pop()
        text.append(" " * bool(is_apart) + token)
    return "".join(text[1:])


def _tokens(source: str) -> Iterator[str]:
    """Without spaces and comments. A template comes in parts, with its expressions between them."""
    at, last = 0, ";"
    braces: list[str] = []
    while at < len(source):
        letter, pattern = source[at], _TOKEN
        if letter == "`" or letter == "}" and braces.pop() == "${":
            pattern = _TEMPLATE_PART
        elif letter == "/" and source[at + 1] != "/":
            pattern = _REGEX if last in _BEFORE_REGEX or last.endswith("${") else _TOKEN
        found = pattern.match(source, at)
        if not found:
            raise ValueError("cannot read the script at: " + source[at : at + 40])
        at, token = found.end(), found[0]
        if token == "{" or token.endswith("${"):
            braces.append(token[-2:])
        if token.strip() and not token.startswith("//"):
            yield (last := token)


def _declared(tokens: list[str]) -> set[str]:
    """Variables, functions and classes, and the plain parameters of arrow functions."""
    names = set()
    for before, token, after, next_ in zip(tokens, tokens[1:], tokens[2:], tokens[3:]):
        is_further = before == "," and after == "=" and next_ != "="
        is_parameter = before == "(" and (after, next_) == (")", "=>")
        if (before in _DECLARING or is_further or is_parameter) and _WORD.fullmatch(token):
            names.add(token)
    return names


def _properties(tokens: list[str]) -> set[str]:
    """The names that open an entry of an object, a pattern or a class."""
    names = set()
    brackets = ["block"]
    for second_last, before, token in zip([";", ";", *tokens], [";", *tokens], tokens):
        if brackets[-1] == "object" and before in ("{", ",", ";", "}"):
            names.add(token)
        if token in (")", "]") or token[0] == "}":
            brackets.pop()
        if token in ("(", "[", "{") or token.endswith("${"):
            is_object = token == "{" and (before not in _BEFORE_BLOCK or second_last == "class")
            brackets.append("object" if is_object else "block")
    return names


def _short_names() -> Iterator[str]:
    for length in itertools.count(1):
        yield from map("".join, itertools.product(string.ascii_letters, repeat=length))
