# Every target sets up what it needs, in .venv, from requirements.lock.
PYTHON ?= python3
CONDA ?= micromamba
UV := .tools/bin/uv
BIN := .venv/bin
DRJIT_LIBLLVM_PATH ?= libLLVM.so.19.1

.PHONY: install demo test test-shared test-system test-sionna test-lowest test-platforms servers lint lock

install: .venv/installed

demo: install
	$(BIN)/fdflow demo

test: install
	$(BIN)/pytest -q -n 2 -m "not system and not shared"

test-shared: install
	$(BIN)/pytest -q -n 2 -m "shared and not system"

test-system: install
	$(BIN)/pytest -q -m "system and not sionna"

# Sionna RT is no dependency of fdflow, so it gets a folder of its own. It needs LLVM 19.
test-sionna: install .sionna/installed
	PYTHONPATH=.sionna DRJIT_LIBLLVM_PATH=$(DRJIT_LIBLLVM_PATH) $(BIN)/pytest -q -m sionna

.sionna/installed: requirements.lock | .venv/installed
	$(UV) pip install --quiet --python $(BIN)/python --target .sionna --constraints requirements.lock sionna-rt==2.2.0
	touch $@

# Installs a wheel and a git URL on the lowest version of each direct dependency, and plans a town with each model.
test-lowest: | $(UV)
	.ci/check-install $(UV) .tools/bin/python

test-platforms: | $(UV)
	.ci/check-platforms $(UV)

# MinIO and a Kubernetes control plane, for the system tests. They skip without these.
servers: .servers/bin/kube-apiserver

.servers/bin/kube-apiserver:
	@command -v $(CONDA) >/dev/null || { echo "This needs micromamba, or: make servers CONDA=mamba (or conda)"; exit 1; }
	$(CONDA) create --yes --quiet --prefix $(CURDIR)/.servers --override-channels --channel conda-forge \
		minio-server=2025.01.20 kubernetes-server=1.34 kubernetes-client=1.34 etcd=3.4

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

lock: $(UV)
	$(UV) pip compile --quiet --universal --python-version 3.11 --all-extras --group dev \
		--no-header --no-annotate pyproject.toml --output-file requirements.lock

$(UV):
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "fdflow needs Python 3.11 or later: run make PYTHON=python3.11")'
	$(PYTHON) -m venv .tools
	.tools/bin/pip install --quiet uv==0.13.15

.venv/installed: requirements.lock pyproject.toml | $(UV)
	$(UV) venv --quiet --allow-existing --python .tools/bin/python .venv
	$(UV) pip sync --quiet --python $(BIN)/python requirements.lock
	$(UV) pip install --quiet --python $(BIN)/python --no-deps --editable .
	touch $@
