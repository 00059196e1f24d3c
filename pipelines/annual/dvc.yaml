# DVC does not follow imports. Each stage lists the modules that decide its results, and no others.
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
      - conf/sources/annual.yaml
      - src/previsio/studies/annual/data/generate.py
      - src/previsio/studies/annual/data/live.py
      - src/previsio/sources/world_bank.py
    outs:
      - data/raw/annual: {persist: true} # so that a failed fetch leaves the last good data

  preprocess:
    cmd: python stages/preprocess.py study=annual
    wdir: ../..
    deps:
      - data/raw/annual
      - ${annual.table}
      - src/previsio/studies/annual/data/regions.py
      - src/previsio/reading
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
      - src/previsio/studies/annual/results/explore.py
      - src/previsio/studies/annual/paper.py
      - src/previsio/studies/annual/data/regions.py
    outs:
      - metrics/annual/collinearity.csv: {cache: false}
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
      - src/previsio/studies/annual/paper.py
      - src/previsio/studies/annual/data/regions.py
      - src/previsio/models/drivers/regression.py
      - src/previsio/models/drivers/genetic.py
      - src/previsio/models/drivers/rprop.py
      - src/previsio/studies/annual/settings.py
    outs:
      - data/predictions/annual/paper
      - metrics/annual/figures/models

  evaluate:
    cmd: python stages/evaluate.py study=annual
    wdir: ../..
    deps:
      - data/predictions/annual/paper
      - src/previsio/studies/annual/paper.py
    outs:
      - metrics/annual/paper.csv: {cache: false}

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
      - data/processed/annual
      - src/previsio/studies/annual/backtest.py
      - src/previsio/studies/annual/forecaster.py
      - src/previsio/studies/annual/data/regions.py
      - src/previsio/models/drivers/regression.py
      - src/previsio/models/drivers/genetic.py
      - src/previsio/models/drivers/rprop.py
      - src/previsio/studies/annual/settings.py
      - src/previsio/models
      - src/previsio/pipeline/backtests.py
      - src/previsio/evaluation/leaderboard.py
      - src/previsio/evaluation/periods.py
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
      - src/previsio/studies/annual/backtest.py
      - src/previsio/reporting/backtest_tables.py
      - src/previsio/evaluation/leaderboard.py
      - src/previsio/evaluation/forecast_scores.py
      - src/previsio/evaluation/scores.py
      - src/previsio/figures/forecasts.py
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
    deps:
      - data/processed/annual
      - ${annual.scenario.file}
      - data/predictions/annual/backtest # for what a sweep chose
      - src/previsio/studies/annual/forecast.py
      - src/previsio/studies/annual/forecaster.py
      - src/previsio/studies/annual/data/regions.py
      - src/previsio/models/drivers/regression.py
      - src/previsio/models/drivers/genetic.py
      - src/previsio/models/drivers/rprop.py
      - src/previsio/studies/annual/settings.py
      - src/previsio/models
    outs:
      - data/predictions/annual/forecast
      - metrics/annual/scenario.csv: {cache: false}
      - metrics/annual/figures/scenario

  report:
    cmd: python stages/report.py study=annual
    wdir: ../..
    params:
      - budget
    deps:
      - metrics/annual/collinearity.csv
      - metrics/annual/hindsight.csv
      - metrics/annual/paper.csv
      - metrics/annual/backtest.csv
      - metrics/annual/scenario.csv
      - conf/published/annual.yaml
      - src/previsio/studies/annual/report.py
      - src/previsio/reporting/report.py
      - src/previsio/reporting/markdown.py
      - src/previsio/reporting/leaderboard.py
    outs:
      - metrics/annual/report.md: {cache: false}
