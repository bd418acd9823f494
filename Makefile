# Every target sets up what it needs in $(VENV). With a ROS installation, use colcon instead.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PIP = $(BIN)/python -m pip install --quiet --disable-pip-version-check

# A sourced ROS installation, or another environment's ROS wheels, must not mix with ours.
unexport PYTHONPATH AMENT_PREFIX_PATH CMAKE_PREFIX_PATH COLCON_PREFIX_PATH LD_LIBRARY_PATH
unexport ROS_DISTRO RMW_IMPLEMENTATION _ROS_WHEELS_BOOTSTRAP_COMPLETE
export OMP_NUM_THREADS = 1
export OPENBLAS_NUM_THREADS = 1

.PHONY: demo test lint setup docs benchmarks endurance endurance-filter endurance-chain fuzz \
	check-install check-arm clean
.NOTPARALLEL:

demo: setup
	$(BIN)/navigation-ekf demo

# Compiling takes one core, so the interfaces that only the tests need are built beside it.
test: setup $(VENV)/.test
	$(MAKE) $(VENV)/.neighbours & $(BIN)/navigation-ekf compile && wait $$!
	$(BIN)/python -m pytest --numprocesses=logical --maxprocesses=4 --dist=loadfile \
		--timeout=600 $(ARGS)

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

setup: $(VENV)/.messages

docs: $(VENV)/.package
	$(BIN)/python tools/parameter_reference.py

BENCHMARKS = $(filter-out benchmarks/_% benchmarks/endurance_% benchmarks/leave_%,$(wildcard benchmarks/*.py))
run_each = for script in $(1); do echo "== $$script"; $(BIN)/python $$script || failed=1; done; \
	test -z "$$failed"

benchmarks: setup $(VENV)/.test $(VENV)/.benchmarks
	@$(call run_each,$(BENCHMARKS))

endurance: endurance-filter endurance-chain

endurance-filter endurance-chain: endurance-%: setup $(VENV)/.test
	$(BIN)/python benchmarks/endurance_$*.py $(ARGS)

fuzz: $(VENV)/.test $(VENV)/.fuzz
	$(BIN)/python fuzz/run.py $(ARGS)

ON ?= 22.04 24.04 debian floors packaged

check-install: $(VENV)/.test
	for name in $(ON); do $(BIN)/python tools/check_install.py $$name $(ARGS) || exit; done

check-arm: $(VENV)/.test
	$(BIN)/python tools/check_arm.py

clean:
	rm -rf $(VENV) build demo-output *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# The checkout itself goes on the path; else the folder of the built messages would hide it.
$(VENV)/.package: pyproject.toml setup.py requirements/messages.txt | $(BIN)/python
	$(PIP) --upgrade "pip>=23.1"
	$(PIP) --editable ".[ros]" -r requirements/messages.txt
	pwd > "$$($(BIN)/python -c 'import site; print(site.getsitepackages()[0])')/checkout.pth"
	touch $@

$(VENV)/.messages: $(VENV)/.package $(wildcard msg/*.msg) tools/build_messages.py
	$(BIN)/python tools/build_messages.py
	touch $@

$(VENV)/.neighbours: tools/build_messages.py navigation_ekf/conversions/gps_msgs.py | setup
	$(BIN)/python tools/build_messages.py neighbours
	touch $@

$(VENV)/.test $(VENV)/.benchmarks $(VENV)/.fuzz: $(VENV)/.%: requirements/%.txt $(VENV)/.package
	$(PIP) -r $<
	touch $@
