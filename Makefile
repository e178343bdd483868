BIN := .venv/bin
READY := .venv/.ready

.PHONY: setup demo test lint bench

setup: $(READY)

$(READY): requirements.txt pyproject.toml
	PYTHON="$(PYTHON)" bash scripts/setup.sh
	touch $@

demo: $(READY)
	$(BIN)/bayesfet demo --out demo-result

test: $(READY)
	$(BIN)/python -m pytest

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(READY)
	$(BIN)/python -m benchmarks.speed
