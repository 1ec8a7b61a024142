"""Makes one gzip file of each web page: a board serves few connections, and cannot compress."""

import gzip
import re
from pathlib import Path

_STYLE = re.compile(r'<link rel="stylesheet" href="(.*?)">')
_SCRIPT = re.compile(r'<script src="(.*?)"></script>')
# Only a comment that has its lines to itself: nothing here parses JavaScript.
_COMMENT = re.compile(r"//.*|/\*.*\*/|<!--.*-->")


def bundle_pages(folder: Path) -> dict[str, bytes]:
    """By the name of each HTML file, with the styles and scripts that it names."""
    return {path.name: _bundled(path) for path in sorted(folder.glob("*.html"))}


def _bundled(path: Path) -> bytes:
    def inlined(tag: str, pattern: re.Pattern, page: str) -> str:
        return pattern.sub(lambda found: f"<{tag}>{_lean(path.parent / found[1])}</{tag}>", page)

    page = inlined("script", _SCRIPT, inlined("style", _STYLE, _lean(path)))
    return gzip.compress(page.encode(), mtime=0)


def _lean(path: Path) -> str:
    """Without indentation, comments and empty lines."""
    lines = map(str.strip, path.read_text("utf-8").splitlines())
    return "\n".join(line for line in lines if line and not _COMMENT.fullmatch(line))
