# DVC does not follow imports, so each stage lists the packages that it runs. Tests check the lists.
vars:
  - ../../params.yaml

stages:
  fetch:
    cmd: python stages/fetch.py study=annual
    wdir: ../..
    params:
      - source
      - annual.live
      - services.world_bank
    deps:
      - stages/fetch.py
      - stages/_stage.py
      - conf/config.yaml
      - conf/sources/annual.yaml
      - conf/studies/annual.yaml
      - src/previsio/studies/annual/data
      - src/previsio/studies/annual/settings.py
      - src/previsio/pipeline
      - src/previsio/sources
      - src/previsio/evaluation
      - src/previsio/models/core
      - src/previsio/reading
      - src/previsio/series
      - src/previsio/tuning
      - src/previsio/runtime
      - requirements.txt
    outs:
      - data/raw/annual: {persist: true} # so that a failed fetch leaves the last good data

  preprocess:
    cmd: python stages/preprocess.py study=annual
    wdir: ../..
    params: [budget, annual.table]
    deps:
      - data/raw/annual
      - ${annual.table}
      - stages/preprocess.py
      - stages/_stage.py
      - conf/config.yaml
      - conf/studies/annual.yaml
      - src/previsio/studies/annual/data
      - src/previsio/studies/annual/settings.py
      - src/previsio/pipeline
      - src/previsio/evaluation
      - src/previsio/models/core
      - src/previsio/reading
      - src/previsio/series
      - src/previsio/tuning
      - src/previsio/runtime
      - requirements.txt
    outs:
      - data/processed/annual

  explore:
    cmd: python stages/explore.py study=annual
    wdir: ../..
    params:
      - budget
      - annual.years
      - annual.regions
    deps:
      - data/processed/annual
      - conf/published/annual.yaml
      - conf/tables/canaries.csv
      - stages/explore.py
      - stages/_stage.py
      - conf/config.yaml
      - conf/studies/annual.yaml
      - src/previsio/studies/annual/data
      - src/previsio/studies/annual/results
      - src/previsio/studies/annual/settings.py
      - src/previsio/pipeline
      - src/previsio/figures
      - src/previsio/evaluation
      - src/previsio/models/core
      - src/previsio/reading
      - src/previsio/series
      - src/previsio/tuning
      - src/previsio/runtime
      - requirements.txt
    outs:
      - metrics/annual/collinearity.csv: {cache: false}
      - metrics/annual/collinearity_by_period.csv: {cache: false}
      - metrics/annual/hindsight.csv: {cache: false}
      - metrics/annual/figures/exploration

  train:
    cmd: python stages/train.py study=annual
    wdir: ../..
    params:
      - budget
      - seed
      - annual.years
      - annual.regions
      - annual.models
    deps:
      - data/processed/annual
      - stages/train.py
      - stages/_stage.py
      - conf/config.yaml
      - conf/studies/annual.yaml
      - src/previsio/studies/annual/data
      - src/previsio/studies/annual/paper.py
      - src/previsio/studies/annual/settings.py
      - src/previsio/pipeline
      - src/previsio/figures
      - src/previsio/evaluation
      - src/previsio/models/core
      - src/previsio/models/drivers
      - src/previsio/reading
      - src/previsio/series
      - src/previsio/tuning
      - src/previsio/runtime
      - requirements.txt
    outs:
      - data/predictions/annual/paper
      - metrics/annual/figures/models

  evaluate:
    cmd: python stages/evaluate.py study=annual
    wdir: ../..
    params: [budget, annual.table, annual.models]
    deps:
      - data/predictions/annual/paper
      - data/processed/annual
      - stages/evaluate.py
      - stages/_stage.py
      - conf/config.yaml
      - conf/studies/annual.yaml
      - src/previsio/studies/annual/data
      - src/previsio/studies/annual/paper.py
      - src/previsio/studies/annual/results
      - src/previsio/studies/annual/settings.py
      - src/previsio/pipeline
      - src/previsio/figures
      - src/previsio/evaluation
      - src/previsio/models/core
      - src/previsio/reading
      - src/previsio/series
      - src/previsio/tuning
      - src/previsio/runtime
      - requirements.txt
    outs:
      - metrics/annual/paper.csv: {cache: false}
      - metrics/annual/equations.csv: {cache: false}

  backtest:
    cmd: python stages/train.py study=annual table=backtest
    wdir: ../..
    params:
      - budget
      - seed
      - annual.current_prices
      - annual.pool_gdp_per_head
      - annual.models
      - annual.backtest_regions
      - annual.backtest
      - annual.forecasters
    deps:
      - my_models
      - data/processed/annual
      - stages/train.py
      - stages/_stage.py
      - conf/config.yaml
      - conf/studies/annual.yaml
      - src/previsio/studies/annual/backtest.py
      - src/previsio/studies/annual/data
      - src/previsio/studies/annual/settings.py
      - src/previsio/pipeline
      - src/previsio/figures
      - src/previsio/evaluation
      - src/previsio/models
      - src/previsio/reading
      - src/previsio/series
      - src/previsio/tuning
      - src/previsio/runtime
      - requirements.txt
    outs:
      - data/predictions/annual/backtest
      - metrics/annual/figures/forecasters

  evaluate_backtest:
    cmd: python stages/evaluate.py study=annual table=backtest
    wdir: ../..
    params:
      - budget
      - annual.backtest
      - annual.forecasters
    deps:
      - data/predictions/annual/backtest
      - data/processed/annual
      - stages/evaluate.py
      - stages/_stage.py
      - conf/config.yaml
      - conf/studies/annual.yaml
      - src/previsio/studies/annual/results
      - src/previsio/studies/annual/settings.py
      - src/previsio/reporting
      - src/previsio/pipeline
      - src/previsio/figures
      - src/previsio/evaluation
      - src/previsio/models/core
      - src/previsio/series
      - src/previsio/tuning
      - src/previsio/runtime
      - requirements.txt
    outs:
      - metrics/annual/backtest.csv: {cache: false}
      - metrics/annual/backtest_by_step.csv: {cache: false}
      - metrics/annual/backtest_by_series.csv: {cache: false}
      - metrics/annual/figures/backtest

  forecast:
    cmd: python stages/forecast.py study=annual
    wdir: ../..
    params:
      - budget
      - seed
      - annual.current_prices
      - annual.pool_gdp_per_head
      - annual.models
      - annual.forecasters
      - annual.scenario
      - annual.table
    deps:
      - my_models
      - data/processed/annual
      - ${annual.scenario.file}
      - data/predictions/annual/backtest # for what a sweep chose
      - stages/forecast.py
      - stages/_stage.py
      - conf/config.yaml
      - conf/studies/annual.yaml
      - src/previsio/studies/annual/backtest.py
      - src/previsio/studies/annual/data
      - src/previsio/studies/annual/forecast.py
      - src/previsio/studies/annual/settings.py
      - src/previsio/pipeline
      - src/previsio/figures
      - src/previsio/evaluation
      - src/previsio/models
      - src/previsio/reading
      - src/previsio/series
      - src/previsio/tuning
      - src/previsio/runtime
      - requirements.txt
    outs:
      - data/predictions/annual/forecast
      - metrics/annual/scenario.csv: {cache: false}
      - metrics/annual/figures/scenario

  report:
    cmd: python stages/report.py study=annual
    wdir: ../..
    params:
      - budget
      - annual.table
      - annual.backtest_regions
      - annual.scenario
    deps:
      - metrics/annual/collinearity.csv
      - metrics/annual/collinearity_by_period.csv
      - metrics/annual/equations.csv
      - metrics/annual/backtest_by_series.csv
      - metrics/annual/hindsight.csv
      - metrics/annual/paper.csv
      - metrics/annual/backtest.csv
      - metrics/annual/scenario.csv
      - data/processed/annual
      - conf/published/annual.yaml
      - stages/report.py
      - stages/_stage.py
      - conf/config.yaml
      - conf/studies/annual.yaml
      - src/previsio/studies/annual/report.py
      - src/previsio/studies/annual/settings.py
      - src/previsio/reporting
      - src/previsio/pipeline
      - src/previsio/evaluation
      - src/previsio/models/core
      - src/previsio/series
      - src/previsio/tuning
      - src/previsio/runtime
      - requirements.txt
    outs:
      - metrics/annual/report.md: {cache: false}
