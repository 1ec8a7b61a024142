"""Makes one gzip file of each web page: a board serves few connections, and cannot compress."""

import gzip
import re
from pathlib import Path

import rjsmin

_STYLES = re.compile(r'(?:<link rel="stylesheet" href=".*?">\s*)+')
_SCRIPTS = re.compile(r'(?:<script src=".*?"></script>\s*)+')


def bundle_pages(folder: Path) -> dict[str, bytes]:
    """By the name of each HTML file, with the styles and scripts that it names."""
    return {path.name: _bundled(path) for path in sorted(folder.glob("*.html"))}


def _bundled(path: Path) -> bytes:
    def named(tags: re.Match) -> str:
        names = re.findall(r'(?:href|src)="(.*?)"', tags[0])
        return "".join((path.parent / name).read_text("utf-8") for name in names)

    page = re.sub(r"\n\s+", "\n", path.read_text("utf-8"))
    page = _STYLES.sub(lambda tags: f"<style>{_lean_style(named(tags))}</style>", page)
    page = _SCRIPTS.sub(lambda tags: f"<script>{rjsmin.jsmin(named(tags))}</script>", page)
    return gzip.compress(page.encode(), mtime=0)


def _lean_style(style: str) -> str:
    style = re.sub(r"/\*.*?\*/", "", style)
    return re.sub(r"\s*([{};,>])\s*|(:) ", r"\1\2", style).replace(";}", "}")
