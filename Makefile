PYTHON ?= python3
INSTALLER ?= pip
STUDY ?=
DEMO ?= scratch/demo
PART ?=
MODELS ?=
SEED ?=
VARIANT ?=
PAPER ?= scratch/paper$(if $(SEED),_seed_$(SEED))$(if $(VARIANT),_$(VARIANT))

export PATH := $(CURDIR)/.venv/bin:$(PATH)
export MLFLOW_DISABLE_TELEMETRY := true

comma := ,
$(foreach name,STUDY PART SEED VARIANT,$(if $(word 2,$(subst $(comma), ,$($(name)))),\
	$(error $(name)= takes one value at a time)))
refuse_misspelling = $(if $(filter command line,$(origin $(1))),$(error There is no $(1)=. Write $(2)=))
$(call refuse_misspelling,MODEL,MODELS)
$(call refuse_misspelling,VARIANTS,VARIANT)

BIN := $(CURDIR)/.venv/bin
study := $(if $(STUDY),study=$(STUDY))
pipeline := $(if $(STUDY),pipelines/$(STUDY)/dvc.yaml)

.PHONY: run refresh setup paper paper-missing demo docs test test-light test-oldest runs ui push pull long-lstm long-exp6 benchmark

run: setup ## Rebuild every table and figure (STUDY=barcelona for one study)
	@"$(BIN)/python" stages/check.py $(study); status=$$?; \
	if [ $$status -eq 3 ]; then \
		echo; echo "No real data, so the demo runs instead, on GENERATED data."; echo; \
		$(MAKE) --no-print-directory demo && \
		echo "The real results were NOT rebuilt: the first message says how to supply the data."; \
	elif [ $$status -eq 0 ]; then \
		"$(BIN)/dvc" repro $(pipeline) && "$(BIN)/python" stages/runs.py $(study) && \
		"$(BIN)/python" stages/headlines.py $(study) && \
		echo "Done. Open metrics/$(if $(STUDY),$(STUDY)/report.md,report.html), or compare the runs with: make ui"; \
	else exit $$status; fi

live := $(or $(STUDY),barcelona)

refresh: setup ## With source: live, fetch what is new and forecast again
	"$(BIN)/dvc" repro library
	"$(BIN)/dvc" repro --force --single-item pipelines/$(live)/dvc.yaml:fetch
	"$(BIN)/dvc" repro pipelines/$(live)/dvc.yaml$(if $(filter barcelona annual,$(live)),:forecast)

setup: .venv/installed ## Install everything into .venv (INSTALLER=uv is faster, but ignores pip's settings)

.venv/installed: requirements.txt pyproject.toml
	@$(PYTHON) scripts/install.py $(INSTALLER)
	@touch $@
	@"$(BIN)/python" stages/import_paper.py || echo "previsio is installed. To import into MLflow later: make runs"

paper: setup ## Run the published sizes in a workspace of their own; it takes hours, and resumes
	@"$(BIN)/python" stages/paper.py $(study) $(if $(PART),part=$(PART)) $(if $(SEED),seed=$(SEED)) \
		$(if $(VARIANT),variant=$(VARIANT)) $(if $(MODELS),"model='$(MODELS)'") "results='$(PAPER)'"

paper-missing: setup ## Run what metrics/budget_paper lacks of conf/reproduction.yaml, model by model
	@"$(BIN)/python" stages/paper_missing.py $(study) $(if $(PART),part=$(PART)) "results='$(PAPER)'"

demo: setup ## Run the same stages on generated data, in a scratch workspace
	"$(BIN)/python" stages/demo.py $(study) "results='$(DEMO)'"
	cd "$(DEMO)" && env -u MLFLOW_TRACKING_URI OMP_WAIT_POLICY=passive \
		"$(BIN)/python" stages/demo_build.py $(study) && "$(BIN)/dvc" commit --force --quiet $(if $(STUDY),library $(pipeline))
	@echo "Done, on GENERATED data. Open $(DEMO)/metrics/$(if $(STUDY),$(STUDY)/report.md,report.html)"

docs: setup ## Fill the figures in README.md and docs/ from metrics/
	"$(BIN)/python" scripts/fill_docs.py

test: setup ## Lint, type-check and test
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/lint-imports" --no-cache
	"$(BIN)/mypy" & types=$$!; \
	OMP_NUM_THREADS=1 OMP_WAIT_POLICY=passive "$(BIN)/pytest" --numprocesses 2 --dist loadfile \
		--no-loadscope-reorder; tests=$$?; wait $$types && exit $$tests

test-light: setup ## Install previsio with no extra in a new environment, and try its commands
	"$(BIN)/python" scripts/check_light_install.py

uv := "$(BIN)/uv" pip install --quiet --python .venv-oldest

test-oldest: setup ## Run the tests on the oldest versions that pyproject.toml allows
	$(PYTHON) -m venv .venv-oldest
	$(uv) --resolution lowest-direct --editable '.[pipeline,cluster]'
	$(uv) --editable '.[pipeline,cluster,dev]'
	OMP_NUM_THREADS=1 .venv-oldest/bin/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

runs: setup ## Log the results on disk that MLflow lacks
	"$(BIN)/python" stages/runs.py $(study)

push: setup ## Send the results to DVC's remote (STUDY=annual for one study)
	"$(BIN)/dvc" push $(pipeline)

pull: setup ## Fetch the results from DVC's remote, and write the checksums of this code
	"$(BIN)/dvc" pull $(or $(pipeline),--allow-missing)
	"$(BIN)/dvc" repro --quiet library

ui: runs ## Open MLflow
	@"$(BIN)/python" stages/links.py $(study)
	@echo 'If a page shows "GenAI" at the top left, choose "Model training". Your browser remembers it.'
	"$(BIN)/mlflow" ui

long := study=barcelona results=scratch/long \
	barcelona.lstm_common.training.optimiser.quick=adam \
	barcelona.lstm_common.training.epochs.quick=30 \
	barcelona.lstm_common.training.learning_rate.quick=0.01

long-lstm: setup ## Train Barcelona's lstm_elu for longer, then MC dropout on it, in scratch/long
	"$(BIN)/dvc" repro pipelines/barcelona/dvc.yaml:features
	"$(BIN)/python" stages/train.py $(long) model=lstm_elu
	"$(BIN)/python" stages/train.py $(long) model=lstm_elu_mc_dropout

long-exp6: setup ## Train the temperature study's Exp6 for longer, in scratch/long
	"$(BIN)/dvc" repro pipelines/temperature/dvc.yaml:features
	"$(BIN)/python" stages/train.py study=temperature table=lstm model=Exp6 results=scratch/long \
		temperature.lstm_common.training.epochs.quick=8 \
		temperature.lstm_common.training.batches.quick=500 \
		temperature.lstm_common.training.learning_rate.quick=0.01

BENCH ?= barcelona
inputs := barcelona/dvc.yaml:features barcelona/dvc.yaml:features_backtest \
	temperature/dvc.yaml:features activity/dvc.yaml:features

benchmark: setup $(if $(filter barcelona command public_speed sarima,$(BENCH)),.venv-peers/installed) $(if $(filter savings,$(BENCH)),.venv-opendsm/installed) ## Run benchmarks/BENCH.py
ifneq ($(filter public public_speed savings,$(BENCH)),)
	"$(BIN)/dvc" repro --quiet pipelines/barcelona/dvc.yaml:preprocess
else ifeq ($(filter alerts clock_change decisions fuzz m5_size paper pipeline predictor reading,$(BENCH)),)
	"$(BIN)/dvc" repro --quiet $(addprefix pipelines/,$(inputs))
endif
	"$(BIN)/python" -m benchmarks.$(BENCH)

.venv-opendsm/installed: benchmarks/peers/opendsm.txt
	$(PYTHON) -m venv .venv-opendsm
	.venv-opendsm/bin/pip install --progress-bar off -r $<
	@touch $@

.venv-peers/installed: benchmarks/peers/requirements.txt
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install --progress-bar off -r $<
	@touch $@
