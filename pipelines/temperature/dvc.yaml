# A stage's file in data/library stands for the code that it runs. The root's first stage writes it.
vars:
  - ../../params.yaml

stages:
  fetch:
    cmd: python stages/fetch.py study=temperature
    wdir: ../..
    params: [source, temperature.live, services.xema]
    deps:
      - data/library/temperature.fetch.txt
    outs:
      - data/raw/temperature: {persist: true} # so that a failed fetch leaves the last good data

  preprocess:
    cmd: python stages/preprocess.py study=temperature
    wdir: ../..
    deps:
      - data/library/temperature.preprocess.txt
      - data/raw/temperature
    outs:
      - data/processed/temperature

  features:
    cmd: python stages/features.py study=temperature
    wdir: ../..
    deps:
      - data/library/temperature.features.txt
      - data/processed/temperature
    outs:
      - data/features/temperature/hourly.parquet

  explore:
    cmd: python stages/explore.py study=temperature
    wdir: ../..
    params: [budget, temperature.arima_period, temperature.arima_common, temperature.backtest]
    deps:
      - data/library/temperature.explore.txt
      - data/processed/temperature
      - data/features/temperature/hourly.parquet
      - data/raw/temperature/manifest.json
    outs:
      - metrics/temperature/gaps.csv: {cache: false}
      - metrics/temperature/quality_events.csv: {cache: false}
      - metrics/temperature/stationarity.csv: {cache: false}
      - metrics/temperature/figures/exploration

  train_markov:
    cmd: python stages/train.py study=temperature table=markov
    wdir: ../..
    params: [budget, seed, temperature.markov]
    deps:
      - data/library/temperature.train_markov.txt
      - data/features/temperature/hourly.parquet
      - data/raw/temperature/manifest.json
    outs:
      - data/predictions/temperature/markov
      - metrics/temperature/markov.csv: {cache: false}

  train_arima:
    cmd: python stages/train.py study=temperature table=arima
    wdir: ../..
    params:
      - budget
      - seed
      - temperature.arima_period
      - temperature.arima_common
      - temperature.arima
      - temperature.backtest
    deps:
      - data/library/temperature.train_arima.txt
      - data/features/temperature/hourly.parquet
      - data/raw/temperature/manifest.json
    outs:
      - data/predictions/temperature/arima

  train_lstm:
    cmd: python stages/train.py study=temperature table=lstm
    wdir: ../..
    params: [budget, seed, temperature.split, temperature.lstm_common, temperature.lstm]
    deps:
      - data/library/temperature.train_lstm.txt
      - data/features/temperature/hourly.parquet
      - data/raw/temperature/manifest.json
    outs:
      - models/temperature
      - data/predictions/temperature/lstm

  evaluate:
    cmd: python stages/evaluate.py study=temperature
    wdir: ../..
    params: [budget, temperature.arima, temperature.lstm]
    deps:
      - data/library/temperature.evaluate.txt
      - data/predictions/temperature/markov
      - data/predictions/temperature/arima
      - data/predictions/temperature/lstm
      - data/raw/temperature/manifest.json
    outs:
      - metrics/temperature/markov_confusion.csv: {cache: false}
      - metrics/temperature/arima.csv: {cache: false}
      - metrics/temperature/arima_starts.csv: {cache: false}
      - metrics/temperature/lstm.csv: {cache: false}
      - metrics/temperature/losses.csv: {cache: false}
      - metrics/temperature/figures/thesis

  backtest:
    cmd: python stages/train.py study=temperature table=backtest
    wdir: ../..
    params:
      - budget
      - seed
      - temperature.backtest
      - temperature.forecasters
      - temperature.arima_common
      - temperature.arima
      - temperature.split
      - temperature.lstm_common
      - temperature.lstm
    deps:
      - data/library/temperature.backtest.txt
      - models/temperature
      - data/predictions/temperature/lstm
      - data/features/temperature/hourly.parquet
      - data/raw/temperature/manifest.json
    outs:
      - data/predictions/temperature/backtest

  evaluate_backtest:
    cmd: python stages/evaluate.py study=temperature table=backtest
    wdir: ../..
    params:
      - budget
      - temperature.backtest
      - temperature.forecasters
      - temperature.arima
      - temperature.arima_period
      - temperature.lstm
    deps:
      - data/library/temperature.evaluate_backtest.txt
      - data/predictions/temperature/backtest
      - data/raw/temperature/manifest.json
    outs:
      - metrics/temperature/backtest.csv: {cache: false}
      - metrics/temperature/backtest_by_step.csv: {cache: false}
      - metrics/temperature/figures/backtest

  figures:
    cmd: python stages/figures.py study=temperature
    wdir: ../..
    params: [budget, temperature]
    deps:
      - data/library/temperature.figures.txt
      - data/predictions/temperature
      - metrics/temperature/backtest.csv # for each run's skill
      - data/features/temperature/hourly.parquet
      - data/raw/temperature/manifest.json
    outs:
      - metrics/temperature/figures/markov
      - metrics/temperature/figures/arima
      - metrics/temperature/figures/lstm
      - metrics/temperature/figures/forecasters

  report:
    cmd: python stages/report.py study=temperature
    wdir: ../..
    params: [budget, temperature.forecasters, temperature.arima, temperature.lstm]
    deps:
      - data/library/temperature.report.txt
      - metrics/temperature/gaps.csv
      - metrics/temperature/stationarity.csv
      - metrics/temperature/markov.csv
      - metrics/temperature/markov_confusion.csv
      - metrics/temperature/arima.csv
      - metrics/temperature/arima_starts.csv
      - metrics/temperature/lstm.csv
      - metrics/temperature/backtest.csv
      - data/raw/temperature/manifest.json
      - metrics/temperature/figures
    outs:
      - metrics/temperature/report.md: {cache: false}
      - metrics/temperature/scores.json: {cache: false}
      - data/reports/temperature.txt
    metrics:
      - metrics/temperature/headlines.json: {cache: false}
