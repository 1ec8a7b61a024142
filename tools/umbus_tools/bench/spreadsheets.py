"""Opens both forms of CSV in LibreOffice Calc, in English and in German, and compares the cells.

It also has Calc save lists of flats. Run it as `python -m umbus_tools.bench.spreadsheets`.
"""

import csv
import json
import subprocess
import sys
import tempfile
from decimal import Decimal
from pathlib import Path
from xml.etree import ElementTree

from umbus_logger.store.flash_log import FlashLog
from umbus_tools.bench.decoder import long_frame
from umbus_tools.configuration import flats
from umbus_tools.deployment import flash_image
from umbus_tools.errors import UsageError
from umbus_tools.simulator.coding import records

_SEPARATORS = {"en-US": ",", "de-DE": ";"}
_SETTINGS = """<oor:items xmlns:oor="http://openoffice.org/2001/registry">
<item oor:path="/org.openoffice.Setup/L10N"><prop oor:name="ooSetupSystemLocale" oor:op="fuse">
<value>{}</value></prop></item></oor:items>"""
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_TEXT = "{urn:oasis:names:tc:opendocument:xmlns:text:1.0}"
_UTF8, _WINDOWS_1252, _UTF16 = 76, 1, 65535  # Calc's numbers
_NAMES = {"04007321": "Müller; links", "12345678": "1.10", "00000300": "3/4"}
_NUMBERS = ("value", "reading", "consumption")
_TEXTS = ("meter", "id", "unit")
_KEY = "00112233445566778899AABBCCDDEEFF"
_FLATS = [("04007321", "Müller, links", ""), ("12345678", "Flat 2", _KEY)]


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        image = _logger_image(folder)
        for language in _SEPARATORS:
            for separator in ",;":
                print(f"{language}, {separator} {_compare(folder, image, language, separator)}")
            print(f"{language}, lists of flats: {_save_flats(folder, language)}")


def _logger_image(folder: Path) -> Path:
    log = FlashLog(f"{folder}/log", lambda _: None)
    for day, litres in enumerate((12_345, 13_345, 13_845, 1_234_567)):
        for number in _NAMES:
            header = bytes.fromhex(number)[::-1] + bytes.fromhex("2D4D 01 07 00000000")
            body = header + records(("0C 13", litres), ("02 61", -1234), ("0C 06", 1400))
            log.append(number, [long_frame(b"\x72" + body)], 1_799_971_200 + day * 86400, False)
    log.commit()
    files = {f"log/{path.name}": path.read_bytes() for path in (folder / "log").iterdir()}
    meters = [{"address": number, "name": name} for number, name in _NAMES.items()]
    files["config.json"] = json.dumps({"meters": meters}).encode()
    flash_image.create(folder / "flash.img", files)
    return folder / "flash.img"


def _compare(folder: Path, image: Path, language: str, separator: str) -> str:
    right, wrong = 0, []
    for options in ([], ["--period", "day"]):
        path = folder / "export.csv"
        plain = [*csv.DictReader(_export(image, path, options).splitlines())]
        _export(image, path, options + ["--semicolons"] * (separator == ";"))
        headings, *rows = _cells(_convert(path, language, "fods", separator))
        for meant, cells in zip(plain, rows):
            for heading, cell in zip(headings, cells):
                if heading in _NUMBERS + _TEXTS and (text := meant[str(heading)]):
                    is_number = heading in _NUMBERS
                    if cell == Decimal(text) if is_number else str(cell) == text.strip('="'):
                        right += 1
                    else:
                        wrong.append(f"{text} becomes {cell!r}")
    return f"{right} cells right, {len(wrong)} wrong {sorted(set(wrong))}"


def _export(image: Path, path: Path, options: list[str]) -> str:
    command = [sys.executable, "-m", "umbus_tools", "export", "--flash", str(image)]
    subprocess.run([*command, "--output", str(path), *options], check=True, capture_output=True)
    return path.read_text("utf-8-sig")


def _save_flats(folder: Path, language: str) -> list[str]:
    """Calc takes the typed ids for numbers, and so a key that has no letters."""
    outcomes = []
    for key, separator, encoding in [
        (_KEY, _SEPARATORS[language], _UTF8),
        (_KEY, _SEPARATORS[language], _WINDOWS_1252),
        (_KEY, "\t", _UTF16),
        ("12345678" * 4, _SEPARATORS[language], _UTF8),
    ]:
        typed = "\n".join(map("\t".join, [("id", "name", "key"), *_FLATS])).replace(_KEY, key)
        (folder / "flats.csv").write_text(typed, "utf-8")
        target = f"csv:Text - txt - csv (StarCalc):{ord(separator)},34,{encoding}"
        try:
            read = flats.read(_convert(folder / "flats.csv", language, target, "\t")).flats
            outcomes.append("right" if [flat[1:] for flat in read] == _FLATS else f"WRONG: {read}")
        except UsageError as error:
            outcomes.append("refused: " + str(error).partition(".csv: ")[2])
    return outcomes


def _convert(path: Path, language: str, target: str, separator: str) -> Path:
    profile, output = path.with_name(language), path.with_name("converted")
    if not profile.exists():
        (profile / "user").mkdir(parents=True)
        (profile / "user/registrymodifications.xcu").write_text(_SETTINGS.format(language), "utf-8")
    command = ["soffice", "--headless", f"-env:UserInstallation={profile.as_uri()}"]
    command += [f"--infilter=CSV:{ord(separator)},34,{_UTF8},1", "--convert-to", target]
    subprocess.run([*command, "--outdir", output, path], check=True, capture_output=True)
    return output / f"{path.stem}.{target.partition(':')[0]}"


def _cells(path: Path) -> list[list[Decimal | str]]:
    rows: list[list[Decimal | str]] = []
    for row in ElementTree.parse(path).iter(_TABLE + "table-row"):
        rows.append([])
        for cell in row:
            is_number = cell.get(_OFFICE + "value-type") == "float"
            text = "".join(piece for each in cell.iter(_TEXT + "p") for piece in each.itertext())
            value = Decimal(cell.attrib[_OFFICE + "value"]) if is_number else text
            rows[-1] += [value] * int(cell.get(_TABLE + "number-columns-repeated", 1))
    return rows


if __name__ == "__main__":
    main()
