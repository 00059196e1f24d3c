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
      - src/previsio/studies/temperature/generate.py
      - src/previsio/studies/temperature/live.py
      - src/previsio/services/xema.py
    outs:
      - data/raw/temperature: {persist: true} # so that a failed fetch leaves the last good data

  preprocess:
    cmd: python stages/preprocess.py study=temperature
    wdir: ../..
    deps:
      - data/raw/temperature
      - src/previsio/studies/temperature/readings.py
    outs:
      - data/processed/temperature

  features:
    cmd: python stages/features.py study=temperature
    wdir: ../..
    deps:
      - data/processed/temperature
      - src/previsio/studies/temperature/readings.py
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
      - src/previsio/studies/temperature/explore.py
      - src/previsio/studies/temperature/arima.py
      - src/previsio/forecasting/quality.py
      - src/previsio/forecasting/windows.py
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
      - src/previsio/studies/temperature/markov.py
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
      - src/previsio/studies/temperature/arima.py
      - src/previsio/sarima
      - src/previsio/forecasting/backtest.py
      - src/previsio/forecasting/windows.py
      - src/previsio/backtesting/periods.py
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
        - src/previsio/studies/temperature/lstm.py
        - src/previsio/forecasting/windows.py
        - src/previsio/neural/window_model.py
        - src/previsio/neural/window_settings.py
        - src/previsio/neural/training.py
        - src/previsio/neural/settings.py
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
      - src/previsio/studies/temperature/evaluate.py
      - src/previsio/studies/temperature/point_scores.py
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
      - src/previsio/forecasting
      - src/previsio/backtesting/run.py
      - src/previsio/studies/temperature/backtest.py
      - src/previsio/backtesting/scoring.py
      - src/previsio/backtesting/periods.py
      - src/previsio/sarima
      - src/previsio/neural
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
      - src/previsio/backtesting/tables.py
      - src/previsio/backtesting/scoring.py
      - src/previsio/forecasting/evaluation.py
      - src/previsio/scores.py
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
      - src/previsio/report.py
      - src/previsio/markdown.py
      - src/previsio/backtesting/markdown.py
    outs:
      - metrics/temperature/report.md: {cache: false}
