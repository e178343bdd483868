BIN := .venv/bin
READY := .venv/.ready
MODELS := .venv/models/.ready
# The tests of a file share its fits, so a file stays on one core.
PYTEST := $(BIN)/python -m pytest -n auto --dist loadfile

.PHONY: setup demo test quick lint bench

setup: $(READY)

$(READY): requirements.txt pyproject.toml
	PYTHON="$(PYTHON)" bash scripts/setup.sh
	touch $@

$(MODELS): requirements-models.txt | $(READY)
	$(BIN)/python scripts/compact_models.py $(@D)
	touch $@

demo: $(READY)
	$(BIN)/bayesfet demo --out demo-result

test: $(READY) $(MODELS)
	$(PYTEST)

quick: $(READY) $(MODELS)
	$(PYTEST) -m "not slow"

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(READY) $(MODELS)
	$(BIN)/python -m benchmarks.speed
