PYTHON ?= python3
BIN := .venv/bin
STUBS := .venv/micropython-stubs
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt
LINK := from multiprocessing import Pool; from umbus_tools.deployment import bundle, sources; \
	Pool().map(bundle.library_files, sources.PORTS)

.PHONY: demo test lint bench package clean

demo: .venv/sim
	$(BIN)/umbus demo

# Most tests wait on sockets and clocks, so more workers than cores pay off. What each of them would
# link and compile at the same time is made first, and Python must be allowed to keep its bytecode.
test: export PYTHONDONTWRITEBYTECODE =
test: .venv/dev
	$(BIN)/python -c "$(LINK)" & $(BIN)/pytest --collect-only >/dev/null; wait $$!
	$(BIN)/pytest --quiet --numprocesses 6 --dist worksteal

lint: .venv/dev $(STUBS)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy lib/umbus tools/umbus_tools
	MYPYPATH=$(STUBS) $(BIN)/mypy --config-file mypy-micropython.ini

bench: .venv/dev
	$(BIN)/python -m umbus_tools.bench $(ONLY)

# After a change in lib/umbus: compiles the library for `mpremote mip install package.json`.
package: .venv/dev
	$(BIN)/python -m umbus_tools.deployment.package

clean:
	rm -rf .venv

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/sim .venv/dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable ".[$(@F)]"
	$(BIN)/python -c "from umbus_tools.deployment import bundle; bundle.umqtt_source()"
	touch $@

$(STUBS): constraints.txt | $(BIN)/pip
	$(INSTALL) --upgrade --target $@ micropython-esp32-stubs
	touch $@
