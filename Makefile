PYTHON ?= python3
VENV := .venv
FOLDERS := cli web flows studies tasks serving project store registry reporting sources models

export PATH := $(CURDIR)/$(VENV)/bin:$(PATH)
export DVC_NO_ANALYTICS := 1

# uv reads none of pip's variables by itself.
ifdef PIP_FIND_LINKS
export UV_FIND_LINKS ?= $(PIP_FIND_LINKS)
endif
ifdef PIP_INDEX_URL
export UV_DEFAULT_INDEX ?= $(PIP_INDEX_URL)
endif

.PHONY: run demo install lint test test-slow docs constraints

run: install
	@git rev-parse --git-dir >/dev/null 2>&1 || $(VENV)/bin/dvc config --local core.no_scm true
	$(VENV)/bin/dvc repro

demo: install
	$(VENV)/bin/plantwatch serve --demo

# The links let mypy and editors follow the mapping of folders to packages.
install: $(VENV)/installed
	@mkdir -p build/types/plantwatch
	@for folder in $(FOLDERS); do ln -sfn ../../../$$folder build/types/plantwatch/$$folder; done

$(VENV)/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python -m pip install --quiet uv
	$(VENV)/bin/uv pip install --quiet --python $(VENV) --compile-bytecode -c constraints.txt -e ".[dev]"
	touch $@

lint: install
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy -p plantwatch
	$(VENV)/bin/lint-imports

test: lint
	$(VENV)/bin/pytest -n 2 --dist loadfile -m "not slow"

test-slow: install
	$(VENV)/bin/pytest -n 2 --dist loadfile -m slow

# Rewrites the manual's reference and its tables of results.
docs: install
	$(VENV)/bin/python docs/tables.py

# Pins every dependency anew. torch is held: a newer one may bring gigabytes of CUDA libraries.
constraints: install
	echo "torch==2.13.0" | $(VENV)/bin/uv pip compile --quiet --no-header --no-annotate --extra dev \
		-c - pyproject.toml | sed 's/+cpu$$//' > constraints.new
	mv constraints.new constraints.txt
