"""All that the manual names exists: pages, headings, commands, options, settings and buttons."""

import contextlib
import functools
import io
import json
import re

import pytest

from support.manual import PAGES, ROOT, anchors, blocks, code_spans, commands, prose
from umbus_logger.alarms.state import ALARM_NAMES
from umbus_logger.config.check import FIELDS, METER_FIELDS
from umbus_tools import cli

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
SOURCE_FOLDERS = ("boards", "firmware", "lib", "tools")
PAGES_WITH_BUTTONS = (
    "try-it set-up billing home-assistant silent-meter batteries many-loggers "
    "alarms flash-log modbus mqtt"
).split()
OPTION = r"(?<![\w-])--[a-z][a-z-]*"


def sources(folder, *suffixes):
    return [path for path in (ROOT / folder).rglob("*") if path.suffix in suffixes]


def resolves(folder, link, page=None):
    name, _, anchor = link.partition("#")
    target = folder / name if name else page
    return target.exists() and (not anchor or anchor in anchors(target))


@functools.cache
def options_of(*command):
    """With those of its actions, which `umbus landis-gyr` has."""
    with contextlib.redirect_stdout(io.StringIO()) as printed, pytest.raises(SystemExit) as ending:
        cli.main([*command, "--help"])
    assert ending.value.code == 0, f"there is no `umbus {' '.join(command)}`"
    usage = printed.getvalue().split("\n\n")[0]
    actions = (
        re.findall(r"(?m)^    ([a-z][a-z-]+)", printed.getvalue()) if "ACTION" in usage else []
    )
    return set(re.findall(OPTION, usage)).union(*(options_of(*command, each) for each in actions))


@each_page
def test_its_links_resolve(page):
    links = [link for link in re.findall(r"\]\(([^)]+)\)", prose(page)) if "://" not in link]
    assert [link for link in links if not resolves(page.parent, link, page)] == []


def test_the_pages_that_code_and_messages_name_exist():
    links = {
        (path.name, link)
        for folder in SOURCE_FOLDERS
        for path in sources(folder, ".py", ".js", ".html")
        for link in re.findall(r"docs/[\w-]+\.md(?:#[\w-]+)?", path.read_text("utf-8"))
    }
    assert links and [each for each in links if not resolves(ROOT, each[1])] == []


def test_the_readme_lists_every_page():
    readme = prose(ROOT / "README.md")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


@each_page
def test_the_commands_and_options_in_its_prose_exist(page):
    for span in code_spans(page):
        if named := re.match(r"umbus ([a-z][a-z-]*)", span):
            assert set(re.findall(OPTION, span)) <= options_of(named[1]), span
        elif span.startswith("--"):
            assert any(span.split()[0] in options_of(name) for name in cli._COMMANDS), span


@each_page
def test_its_targets_and_benchmarks_exist(page):
    lines = [" ".join(each.words) for block in blocks(page) for each in commands(block)]
    makefile = (ROOT / "Makefile").read_text()
    for line in lines + code_spans(page):
        if made := re.match(r'make ([a-z]+)(?: ONLY="?([a-z ]+))?', line):
            assert f"\n{made[1]}:" in makefile, line
            for name in (made[2] or "").split():
                assert (ROOT / f"tools/umbus_tools/bench/{name}.py").exists(), line


def test_every_command_option_setting_and_alarm_is_described():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    assert [name for name in cli._COMMANDS if f"umbus {name}" not in manual] == []
    options = {option for name in cli._COMMANDS for option in options_of(name)}
    assert options - set(re.findall(OPTION, manual)) == set()
    spans = code_spans(ROOT / "docs/configuration.md")
    assert settings() - {key for span in spans for key in span.split(".")} == set()
    assert set(ALARM_NAMES) - set(code_spans(ROOT / "docs/alarms.md")) == set()


def settings():
    sections = [field[2] for field in FIELDS.values() if field[0] == "section"]
    return set(FIELDS).union(METER_FIELDS, *sections)


@each_page
def test_the_settings_in_its_prose_exist(page):
    in_messages = {"online", "cut"}
    file_endings = ("json", "txt", "py", "pyi")
    for span in code_spans(page):
        if dotted := re.fullmatch(r"(board|wifi|mqtt|battery|web|modbus)\.([a-z_]+)", span):
            assert dotted[2] in {*FIELDS[dotted[1]][2], *file_endings}, span
        elif re.match(r'"\w+": ', span):
            assert set(json.loads("{" + span + "}")) <= settings() | in_messages, span


@pytest.mark.parametrize("name", PAGES_WITH_BUTTONS)
def test_its_buttons_are_on_the_web_page(name):
    """Short bold words are the web page's own, unless they end a sentence or are a figure."""
    paths = sources("firmware/umbus_logger/web", ".html", ".js")
    web_page = "".join(path.read_text("utf-8") for path in paths)
    bold = re.findall(r"\*\*(.+?)\*\*", prose(ROOT / f"docs/{name}.md"))
    buttons = [text for text in bold if text[0].isupper() and not text.endswith(".")]
    assert [text for text in buttons if not re.search(f'[>"]{re.escape(text)}', web_page)] == []
