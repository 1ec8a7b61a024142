"""Finds the MicroPython interpreter, and compiles source to the .mpy files that it is handed."""

import importlib.util
import json
import marshal
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import mpy_cross

from umbus_tools.deployment.cache import cache_folder as cache_folder
from umbus_tools.deployment.cache import made_once
from umbus_tools.deployment.cache import write_atomically as write_atomically
from umbus_tools.deployment.imports import groups_loaded_together, resident_modules
from umbus_tools.deployment.interning import intern_texts
from umbus_tools.deployment.joining import join
from umbus_tools.deployment.shortening import shorten
from umbus_tools.deployment.sources import module_name, package_sources
from umbus_tools.deployment.sources import package_folder as package_folder
from umbus_tools.errors import CommandError


def interpreter_command(heap: str | None = None) -> list[str]:
    """The command line of the unix port, with a heap such as "256k"."""
    if importlib.util.find_spec("micropython_unix"):
        # Not `-m`, which drops the exit status.
        command = [sys.executable, "-c", "import micropython_unix as m; raise SystemExit(m.main())"]
    elif on_path := shutil.which("micropython"):
        command = [on_path]
    else:
        raise CommandError(
            'no MicroPython found. On x86-64 Linux and Apple silicon, pip install ".[sim]" brings '
            "it; elsewhere install the unix port (1.23 or later) as `micropython` on PATH"
        )
    return [*command, "-X", f"heapsize={heap}"] if heap else command


def compile_module(source: Path, name: str) -> bytes:
    """Compiles `source` as it is, to be installed under a `name` such as "umbus/link.py"."""
    return _compile_text(source.read_text("utf-8"), name)


def _compile_text(text: str, path: str) -> bytes:
    # A traceback gives the module's name as its file, since that name is in the heap anyway.
    name = module_name(path)
    compiler = Path(mpy_cross.mpy_cross)
    # Line numbers take heap, so tracebacks name only the function. That level also drops asserts,
    # with which umqtt checks the broker's answers.
    level = "-O3" if name.startswith("umbus") else "-O0"
    recipe = f"{name} {level} {compiler.stat().st_size} {text}".encode()
    return made_once(recipe, ".mpy", lambda: _run_compiler(compiler, level, text, name))


def _run_compiler(compiler: Path, level: str, text: str, name: str) -> bytes:
    with tempfile.TemporaryDirectory() as scratch:
        module, output = Path(scratch, "module.py"), Path(scratch, "module.mpy")
        module.write_text(text, "utf-8")
        command = [str(compiler), level, "-s", name, "-o", str(output), str(module)]
        result = subprocess.run(command, capture_output=True, text=True)
        if result.returncode:
            raise CommandError(f"mpy-cross cannot compile {name}: {result.stderr.strip()}")
        return output.read_bytes()


def compile_sources(sources: dict[str, str]) -> dict[str, bytes]:
    """Compiles a whole program, from source by "umbus/link.py" to bytecode by "umbus/link.mpy"."""
    rules = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    recipe = json.dumps([sources, Path(mpy_cross.mpy_cross).stat().st_size]).encode()
    # The passes take seconds, which each command would otherwise wait for.
    compiled = made_once(recipe + b"".join(rules), ".modules", lambda: _compile(sources))
    return marshal.loads(compiled)


def _compile(sources: dict[str, str]) -> bytes:
    resident = resident_modules(sources)
    modules = {}
    for path, text in join(shorten(sources), groups_loaded_together(sources)).items():
        module = _compile_text(text, path)
        name = path.removesuffix(".py") + ".mpy"
        if module_name(path) in resident:
            module = intern_texts(module, text)
        # A folder is a package without that file, whose path would stay in the heap as a name.
        if not (path.endswith("/__init__.py") and text == "pass"):
            modules[name] = module
    return marshal.dumps(modules)


def compile_package(package: str) -> dict[str, bytes]:
    """Every module of a package as .mpy, by its path from the package's parent."""
    return compile_sources(package_sources(package))


def write_tree(folder: Path, files: dict[str, bytes]) -> None:
    """Writes files, given by relative path, below `folder`."""
    for name, content in files.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)


def run_script(
    script: str, library: Path, *arguments: str, heap: str | None = None, timeout_s: float = 120
) -> str:
    """What `script` prints under MicroPython, with the modules in `library` to import."""
    result = subprocess.run(
        [*interpreter_command(heap), "-c", script, *arguments],
        env={**os.environ, "MICROPYPATH": f".frozen:{library}"},
        capture_output=True,
        encoding="utf-8",
        timeout=timeout_s,
    )
    if result.returncode:
        raise CommandError(f"MicroPython failed:\n{result.stdout[-2000:]}{result.stderr}")
    return result.stdout
