# Every target builds the virtual environment that it needs. `make help` lists them.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
HOME_ASSISTANT_PYTHON ?= python3.14
TORCH_INDEX ?=
IMAGE ?= dsad:latest
PLATFORM_TESTS := tests/service tests/agent/links tests/agent/mqtt tests/agent/test_supervision.py tests/cli/test_start.py \
	tests/model/test_settings.py --ignore=tests/agent/mqtt/test_summary.py
QUICK_TESTS := tests/solver tests/readings tests/model tests/protocol tests/fit tests/agent/monitoring tests/agent/readings/test_ledger.py tests/agent/rest/test_routes.py \
	tests/api/test_entrances.py tests/api/test_terms.py tests/cli/test_predict.py tests/test_layout.py \
	$(addprefix --ignore=tests/,readings/files/test_faults.py readings/files/test_published_data.py fit/test_hard_data.py \
	fit/test_dependence.py fit/test_statistics.py protocol/test_fault_schedules.py)
# Tests start hundreds of processes, and each would otherwise compile the source anew.
unexport PYTHONDONTWRITEBYTECODE

.DEFAULT_GOAL := help
.PHONY: help demo test test-quick test-platform test-home-assistant test-pretrained conda-programs grafana lint format faults bench image compose-demo compose-down

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "  %-21s%s\n", $$1, $$2}' $(MAKEFILE_LIST)

demo: $(VENV)/.installed ## Fit generated data with real agent processes
	$(BIN)/dsad demo $(ARGS)

test: $(VENV)/.installed-dev ## Run the tests (ARGS go to pytest)
	$(BIN)/pytest -n 2 --dist worksteal $(ARGS)

test-quick: $(VENV)/.installed-dev ## Run the tests that take about a minute together
	$(BIN)/pytest -n 2 --dist worksteal $(QUICK_TESTS) $(ARGS)

test-platform: $(VENV)/.installed-test ## Run the tests that depend on Python's and the libraries' versions
	$(BIN)/pytest -n 2 --dist worksteal $(PLATFORM_TESTS) $(ARGS)

test-home-assistant: $(VENV)/.installed-dev .venv-home-assistant/.installed ## Try an agent with the real Home Assistant
	$(BIN)/pytest tests/home_assistant $(ARGS)

conda-programs: .venv-conda/.installed ## Install Kubernetes and Compose v2 for the tests, with micromamba

test-pretrained: .venv-pretrained/.installed ## Try --pretrained with the real library and a small real model
	.venv-pretrained/bin/pytest tests/pretrained $(ARGS)

grafana: $(VENV)/.installed-dev ## Generate deploy/grafana.json
	$(BIN)/python deploy/grafana.py > deploy/grafana.json

lint: $(VENV)/.installed-dev ## Check style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(VENV)/.installed-dev ## Format the code and sort its imports
	$(BIN)/ruff check --select I --fix .
	$(BIN)/ruff format .

faults: $(VENV)/.installed-dev ## Simulate 1,000 schedules of loss and crashes, and 200 stories of a running network
	PYTHONPATH=tests $(BIN)/python -m support.fault_schedules --schedules 1000 $(ARGS)
	PYTHONPATH=tests $(BIN)/python -m support.life_stories --stories 200

bench: $(VENV)/.installed-bench ## Measure speed and size beside the peers
	@$(MAKE) --silent .venv-flower/.installed || echo "Flower could not be installed, and will be skipped"
	$(BIN)/python -m benchmarks $(ARGS)

image: ## Build the container image
	docker build --file deploy/Dockerfile --tag $(IMAGE) $(if $(BASE_IMAGE),--build-arg BASE_IMAGE=$(BASE_IMAGE)) .

compose-demo: ## Bring up a coordinator and six agents in containers
	sh deploy/demo.sh up

compose-down: ## Remove the containers and volumes of compose-demo
	sh deploy/demo.sh down

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("dsad needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

# Flower pins its own versions of our dependencies, so it gets an environment to itself.
.venv-flower/.installed:
	$(PYTHON) -m venv .venv-flower
	.venv-flower/bin/pip install --quiet 'flwr==1.42.*' || { rm -rf .venv-flower; exit 1; }
	@touch $@

# So does Home Assistant, which also needs a newer Python.
.venv-home-assistant/.installed: tests/home_assistant/requirements.txt
	$(HOME_ASSISTANT_PYTHON) -m venv --clear .venv-home-assistant
	.venv-home-assistant/bin/pip install --quiet --requirement $<
	@touch $@

.venv-conda/.installed:
	micromamba create --quiet --yes --prefix $(CURDIR)/.venv-conda --override-channels --channel conda-forge \
		kubernetes-server kubernetes-client etcd docker-compose
	@touch $@

# And torch, which is large. It is smaller from an index of CPU builds, or if $(PYTHON) has it already.
.venv-pretrained/.installed: pyproject.toml
	$(PYTHON) -m venv --system-site-packages .venv-pretrained
	$(if $(TORCH_INDEX),.venv-pretrained/bin/pip install --quiet --index-url $(TORCH_INDEX) torch)
	.venv-pretrained/bin/pip install --quiet --editable '.[pretrained,test]'
	@touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet $(PIP_FLAGS) --editable '.[$*]'
	@touch $@
