PYTHON ?= python3
BIN := .venv/bin
PACKAGES := agents netem orchestrator platoonbase platoonlab v2x
SOURCES := $(shell find $(PACKAGES) asn1 configs -type f -not -path '*/__pycache__/*')
SLOW_TESTS := end_to_end orchestrator/worlds/carla orchestrator/worlds/sumo orchestrator/fleet \
	platoonlab/dashboard platoonlab/report platoonlab/road_view \
	platoonlab/jobs/test_cluster.py platoonlab/study/test_running.py
STUDIES := packet-loss burst-loss latency range pcm-rate spat-vs-v2v radios lies data-age

.PHONY: run install compiled dev flexstack quick test lint test-carla bench bench-carla bench-sumo bench-towns bench-bridge bench-radios bench-lies sweeps studies searches docs constraints

# Drive the paper's two laps as a fleet of processes. Flags go in ARGS.
run: install
	$(BIN)/platoonlab run $(ARGS)

install: .venv/.installed

# .venv/compiled/bin/platoonlab: the same results sooner. It takes a C compiler, and two minutes after each edit.
compiled: .venv/compiled/.installed

dev: .venv/.installed-dev

# Another V2X stack, as a judge for the tests. It pins another asn1tools, so it has an environment of its own.
flexstack: .venv/flexstack/.installed

test: lint flexstack
	$(BIN)/pytest --numprocesses auto --dist loadfile --no-loadscope-reorder $(ARGS)

# For everyday use: without whole drives, other simulators, browsers and fleets of processes.
quick: lint
	$(BIN)/pytest --numprocesses auto --dist loadfile $(addprefix --ignore=tests/,$(SLOW_TESTS)) $(ARGS)

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

# The whole ring under paper and robust, and an emergency stop, on your own server.
test-carla: dev
	PLATOONLAB_TEST_CARLA=$(or $(CARLA),$(error name your server: make test-carla CARLA=host:port)) \
		$(BIN)/pytest tests/orchestrator/worlds/carla/test_any_server.py

# Speed and memory, beside the bare lockstep, highway-env and ns-3. The last needs g++ and Debian 12's libns3-dev.
bench: dev .venv/highway/.installed $(if $(shell command -v cc),compiled)
	$(BIN)/python -m benchmarks.speed $(ARGS)

# The CARLA figures of docs/validation.md, on the tests' stand-in server.
bench-carla: dev
	$(BIN)/python -m benchmarks.carla_ring $(ARGS)

# The SUMO figures of docs/results.md and docs/validation.md.
bench-sumo: BOLOGNA ?= $(error name the scenario: make bench-sumo BOLOGNA=path/to/run.sumocfg)
bench-sumo: dev
	$(BIN)/python -m benchmarks.sumo_traffic ring
	$(BIN)/python -m benchmarks.sumo_traffic corridor
	$(BIN)/python -m benchmarks.sumo_traffic $(BOLOGNA) --demand 0.3
	$(BIN)/python -m benchmarks.equipped $(BOLOGNA)
	$(BIN)/python -m benchmarks.equipped $(BOLOGNA) --speed

# The figures of docs/results.md on real towns and on changing lanes. They take an hour.
bench-towns: TOWNS ?= ../shared/data/towns
bench-towns: dev
	$(BIN)/python -m benchmarks.towns routes $(TOWNS)/routes.csv
	$(BIN)/python -m benchmarks.towns random $(TOWNS)/luxembourg/town.osm
	$(BIN)/python -m benchmarks.lane_changes

# The C-V2X and congestion figures of docs/validation.md and docs/results.md.
bench-radios: dev
	$(BIN)/python -m benchmarks.cv2x_model ../shared/data/cv2x-delivery.csv docs/images/cv2x-model.png --others
	$(BIN)/python -m benchmarks.loss_runs
	$(BIN)/python -m benchmarks.dcc_loads

# The table of docs/bridge.md.
bench-bridge: dev
	$(BIN)/python -m benchmarks.flood

# The figures on lies in docs/validation.md and docs/results.md.
bench-lies: dev
	$(BIN)/python -m benchmarks.lies_published 10 0.05
	$(BIN)/python -m benchmarks.lies_robust

# The savings and safety sweeps of docs/results.md. On two cores each of these two targets takes up to an hour.
sweeps: dev
	$(BIN)/python -m benchmarks.sumo_fuel
	$(BIN)/python -m benchmarks.sumo_fuel --lateral-mps2 3
	$(BIN)/python -m benchmarks.sumo_fuel field
	$(BIN)/python -m benchmarks.conditions
	$(BIN)/python -m benchmarks.present_phase
	$(BIN)/python -m benchmarks.present_phase 100 220
	$(BIN)/python -m benchmarks.long_reds
	$(BIN)/python -m benchmarks.random_plans
	$(BIN)/python -m benchmarks.safety_sweep 80
	$(BIN)/python -m benchmarks.stop_lines
	$(BIN)/python -m benchmarks.damage_sweep

studies: install
	for name in $(STUDIES); do $(BIN)/platoonlab study $$name --out studies/$$name || exit; done

# The searches of docs/validation.md and docs/results.md.
searches: dev
	$(BIN)/python -m benchmarks.falsify_shortest
	$(BIN)/python -m benchmarks.falsify_planted
	$(BIN)/python -m benchmarks.falsify_robust radar
	$(BIN)/python -m benchmarks.falsify_robust no-radar
	$(BIN)/python -m benchmarks.falsify_robust others

# Write the reference of scenario keys from the settings models.
docs: install
	$(BIN)/python -m orchestrator.scenario.key_table > docs/scenario-keys.md

# Pin what is installed now.
constraints: dev
	(head -n 1 constraints.txt && $(BIN)/pip freeze --exclude-editable) > .venv/constraints.txt
	mv .venv/constraints.txt constraints.txt

# Compiled now, so that no run pays for it where Python is told not to write bytecode.
.venv/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	$(BIN)/python -m compileall -q $(PACKAGES)
	touch $@

.venv/.installed-dev: .venv/.installed
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

.venv/flexstack/.installed:
	$(PYTHON) -m venv .venv/flexstack
	.venv/flexstack/bin/pip install --quiet v2xflexstack==0.11.2
	touch $@

.venv/highway/.installed: .venv/.installed
	$(BIN)/pip install --quiet --upgrade --target .venv/highway --constraint constraints.txt highway-env==1.12.2
	touch $@

.venv/compiled/.installed: pyproject.toml constraints.txt hatch_build.py $(SOURCES)
	$(PYTHON) -m venv .venv/compiled
	HATCH_BUILD_HOOK_ENABLE_CUSTOM=1 .venv/compiled/bin/pip install --quiet --constraint constraints.txt .
	touch $@
