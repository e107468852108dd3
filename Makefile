PYTHON ?= python3
PEER_PYTHON ?= python3.12
BIN := .venv/bin
DEMO := qr:5 qr:7 qr:13 qr:23 qr:29 qr:11:3

.PHONY: demo test test-slow test-install lint manual circuits report store benchmarks gpu-check

.venv/product: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/tools: .venv/product
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@

.venv/peers/ready: benchmarks/peers.txt .venv/product
	$(PEER_PYTHON) -m venv .venv/peers
	.venv/peers/bin/pip install --quiet --requirement $<
	touch $@

demo: .venv/product
	$(BIN)/python examples/demo.py $(DEMO)

test: .venv/tools
	$(BIN)/pytest -q -n 2

test-slow: .venv/tools
	$(BIN)/pytest -q -m slow --timeout 3600

test-install: .venv/tools
	$(BIN)/pytest -q -m install

lint: .venv/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

gpu-check:
	$(if $(wildcard $(BIN)/python),$(BIN)/python,$(PYTHON)) -m validation.gpu_check

manual: .venv/tools
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

circuits: .venv/tools
	$(BIN)/msdsim library circuits

report: .venv/product
	$(BIN)/msdsim validate --report validation
	$(BIN)/msdsim plot agreement -o docs/agreement.png

store: .venv/product
	$(BIN)/python validation/rebuild_store.py $(CODES)

benchmarks: .venv/tools .venv/peers/ready
	$(BIN)/python -m benchmarks --peers .venv/peers/bin/python $(if $(YARDSTICK),--yardstick $(YARDSTICK)) \
		$(if $(CORPUS),--corpus $(CORPUS)) $(if $(CONTRACTION),--plain-contraction $(CONTRACTION)) \
		$(if $(SEARCH),--plain-search $(SEARCH)) $(SECTIONS)
