# DVC does not follow imports. Each stage lists the modules that decide its results, and no others.
vars:
  - ../../params.yaml

stages:
  fetch:
    cmd: python stages/fetch.py study=temperature
    wdir: ../..
    params:
      - source
      - temperature.live
      - services.xema
    deps:
      - conf/sources/temperature.yaml
      - src/previsio/studies/temperature/data/generate.py
      - src/previsio/studies/temperature/data/live.py
      - src/previsio/sources/xema.py
    outs:
      - data/raw/temperature: {persist: true} # so that a failed fetch leaves the last good data

  preprocess:
    cmd: python stages/preprocess.py study=temperature
    wdir: ../..
    deps:
      - data/raw/temperature
      - src/previsio/studies/temperature/data/readings.py
    outs:
      - data/processed/temperature

  features:
    cmd: python stages/features.py study=temperature
    wdir: ../..
    deps:
      - data/processed/temperature
      - src/previsio/studies/temperature/data/readings.py
    outs:
      - data/features/temperature/hourly.parquet

  explore:
    cmd: python stages/explore.py study=temperature
    wdir: ../..
    params:
      - budget
      - temperature.arima_period
      - temperature.arima_common
      - temperature.backtest
    deps:
      - data/processed/temperature
      - data/features/temperature/hourly.parquet
      - src/previsio/studies/temperature/results/explore.py
      - src/previsio/studies/temperature/paper/arima.py
      - src/previsio/series/quality.py
      - src/previsio/series/windows.py
    outs:
      - metrics/temperature/gaps.csv: {cache: false}
      - metrics/temperature/quality_events.csv: {cache: false}
      - metrics/temperature/stationarity.csv: {cache: false}
      - metrics/temperature/figures/exploration

  train_markov:
    cmd: python stages/train.py study=temperature table=markov
    wdir: ../..
    params:
      - budget
      - seed
      - temperature.markov
    deps:
      - data/features/temperature/hourly.parquet
      - conf/published/temperature.yaml
      - src/previsio/studies/temperature/paper/markov.py
    outs:
      - data/predictions/temperature/markov
      - metrics/temperature/markov.csv: {cache: false}
      - metrics/temperature/figures/markov

  train_arima:
    cmd: python stages/train.py study=temperature table=arima
    wdir: ../..
    params:
      - budget
      - temperature.arima_period
      - temperature.arima_common
      - temperature.arima
      - temperature.backtest
    deps:
      - data/features/temperature/hourly.parquet
      - src/previsio/studies/temperature/paper/arima.py
      - src/previsio/models/statistical
      - src/previsio/evaluation/backtest.py
      - src/previsio/series/windows.py
      - src/previsio/evaluation/periods.py
    outs:
      - data/predictions/temperature/arima
      - metrics/temperature/figures/arima

  train_lstm:
    foreach: ${temperature.lstm}
    do:
      cmd: python stages/train.py study=temperature table=lstm model=${key}
      wdir: ../..
      params:
        - budget
        - seed
        - temperature.split
        - temperature.lstm_common
        - temperature.lstm.${key}
      deps:
        - data/features/temperature/hourly.parquet
        - src/previsio/studies/temperature/paper/lstm.py
        - src/previsio/series/windows.py
        - src/previsio/models/neural/window_lstm.py
        - src/previsio/models/neural/window_settings.py
        - src/previsio/models/neural/training.py
        - src/previsio/models/neural/settings.py
      outs:
        - models/temperature/${key}
        - data/predictions/temperature/lstm/${key}.parquet
        - data/predictions/temperature/lstm/${key}.run.json
        - metrics/temperature/figures/lstm/${key}.png

  evaluate:
    cmd: python stages/evaluate.py study=temperature
    wdir: ../..
    params:
      - budget
      - temperature.arima
      - temperature.lstm
    deps:
      - data/predictions/temperature/markov
      - data/predictions/temperature/arima
      - data/predictions/temperature/lstm
      - conf/published/temperature.yaml
      - src/previsio/studies/temperature/results/paper.py
      - src/previsio/studies/temperature/paper/scoring.py
    outs:
      - metrics/temperature/markov_confusion.csv: {cache: false}
      - metrics/temperature/arima.csv: {cache: false}
      - metrics/temperature/lstm.csv: {cache: false}
      - metrics/temperature/figures/thesis

  backtest:
    cmd: python stages/train.py study=temperature table=backtest
    wdir: ../..
    params:
      - budget
      - seed
      - temperature.backtest
      - temperature.forecasters
    deps:
      - data/features/temperature/hourly.parquet
      - src/previsio/models
      - src/previsio/pipeline/backtests.py
      - src/previsio/studies/temperature/backtest.py
      - src/previsio/evaluation/leaderboard.py
      - src/previsio/evaluation/periods.py
      - src/previsio/models/statistical
      - src/previsio/models/neural
    outs:
      - data/predictions/temperature/backtest
      - metrics/temperature/figures/forecasters

  evaluate_backtest:
    cmd: python stages/evaluate.py study=temperature table=backtest
    wdir: ../..
    params:
      - budget
      - temperature.backtest
      - temperature.forecasters
    deps:
      - data/predictions/temperature/backtest
      - src/previsio/studies/temperature/backtest.py
      - src/previsio/reporting/backtest_tables.py
      - src/previsio/evaluation/leaderboard.py
      - src/previsio/evaluation/forecast_scores.py
      - src/previsio/evaluation/scores.py
      - src/previsio/figures/forecasts.py
    outs:
      - metrics/temperature/backtest.csv: {cache: false}
      - metrics/temperature/backtest_by_step.csv: {cache: false}
      - metrics/temperature/figures/backtest

  report:
    cmd: python stages/report.py study=temperature
    wdir: ../..
    params:
      - budget
    deps:
      - metrics/temperature/gaps.csv
      - metrics/temperature/stationarity.csv
      - metrics/temperature/markov.csv
      - metrics/temperature/markov_confusion.csv
      - metrics/temperature/arima.csv
      - metrics/temperature/lstm.csv
      - metrics/temperature/backtest.csv
      - conf/published/temperature.yaml
      - src/previsio/studies/temperature/report.py
      - src/previsio/reporting/report.py
      - src/previsio/reporting/markdown.py
      - src/previsio/reporting/leaderboard.py
    outs:
      - metrics/temperature/report.md: {cache: false}
