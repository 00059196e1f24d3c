# A stage's file in data/library stands for the code that it runs. The root's first stage writes it.
vars:
  - ../../params.yaml

stages:
  fetch:
    cmd: python stages/fetch.py study=annual
    wdir: ../..
    params: [source, annual.live, services.world_bank]
    deps:
      - data/library/annual.fetch.txt
    outs:
      - data/raw/annual: {persist: true} # so that a failed fetch leaves the last good data

  preprocess:
    cmd: python stages/preprocess.py study=annual
    wdir: ../..
    params: [budget, annual.table]
    deps:
      - data/library/annual.preprocess.txt
      - data/raw/annual
      - ${annual.table}
    outs:
      - data/processed/annual

  explore:
    cmd: python stages/explore.py study=annual
    wdir: ../..
    params: [budget, annual.years, annual.regions]
    deps:
      - data/library/annual.explore.txt
      - data/processed/annual
      - conf/tables/canaries.csv
    outs:
      - metrics/annual/collinearity.csv: {cache: false}
      - metrics/annual/collinearity_by_period.csv: {cache: false}
      - metrics/annual/hindsight.csv: {cache: false}
      - metrics/annual/figures/exploration

  train:
    cmd: python stages/train.py study=annual
    wdir: ../..
    params: [budget, seed, annual.years, annual.regions, annual.models]
    deps:
      - data/library/annual.train.txt
      - data/processed/annual
    outs:
      - data/predictions/annual/paper

  evaluate:
    cmd: python stages/evaluate.py study=annual
    wdir: ../..
    params: [budget, annual.table, annual.models]
    deps:
      - data/library/annual.evaluate.txt
      - data/predictions/annual/paper
      - data/processed/annual
    outs:
      - metrics/annual/paper.csv: {cache: false}
      - metrics/annual/cpi_claim.csv: {cache: false}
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
      - data/library/annual.backtest.txt
      - data/processed/annual
    outs:
      - data/predictions/annual/backtest

  evaluate_backtest:
    cmd: python stages/evaluate.py study=annual table=backtest
    wdir: ../..
    params: [budget, annual.backtest, annual.forecasters]
    deps:
      - data/library/annual.evaluate_backtest.txt
      - data/predictions/annual/backtest
      - data/processed/annual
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
      - data/library/annual.forecast.txt
      - data/processed/annual
      - ${annual.scenario.file}
      - data/predictions/annual/backtest # for what a sweep chose
    outs:
      - data/predictions/annual/forecast
      - metrics/annual/scenario.csv: {cache: false}

  figures:
    cmd: python stages/figures.py study=annual
    wdir: ../..
    params: [budget, annual.models, annual.forecasters, annual.scenario, annual.table]
    deps:
      - data/library/annual.figures.txt
      - data/predictions/annual
      - metrics/annual/backtest.csv # for each run's skill
      - data/processed/annual
    outs:
      - metrics/annual/figures/models
      - metrics/annual/figures/forecasters
      - metrics/annual/figures/scenario

  report:
    cmd: python stages/report.py study=annual
    wdir: ../..
    params: [budget, annual.table, annual.backtest_regions, annual.scenario]
    deps:
      - data/library/annual.report.txt
      - metrics/annual/collinearity.csv
      - metrics/annual/collinearity_by_period.csv
      - metrics/annual/cpi_claim.csv
      - metrics/annual/equations.csv
      - metrics/annual/backtest_by_series.csv
      - metrics/annual/hindsight.csv
      - metrics/annual/paper.csv
      - metrics/annual/backtest.csv
      - metrics/annual/scenario.csv
      - data/processed/annual
      - metrics/annual/figures
    outs:
      - metrics/annual/report.md: {cache: false}
      - metrics/annual/scores.json: {cache: false}
      - data/reports/annual.txt
    metrics:
      - metrics/annual/headlines.json: {cache: false}
