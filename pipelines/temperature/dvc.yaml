# DVC does not follow imports, so each stage lists the packages that it runs. Tests check the lists.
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
      - stages/fetch.py
      - stages/_stage.py
      - conf/config.yaml
      - conf/sources/temperature.yaml
      - conf/studies/temperature.yaml
      - src/previsio/studies/temperature/data
      - src/previsio/studies/temperature/settings.py
      - src/previsio/pipeline
      - src/previsio/sources
      - src/previsio/evaluation
      - src/previsio/models/core
      - src/previsio/series
      - src/previsio/tuning
      - src/previsio/runtime
      - requirements.txt
    outs:
      - data/raw/temperature: {persist: true} # so that a failed fetch leaves the last good data

  preprocess:
    cmd: python stages/preprocess.py study=temperature
    wdir: ../..
    deps:
      - data/raw/temperature
      - stages/preprocess.py
      - stages/_stage.py
      - conf/config.yaml
      - conf/studies/temperature.yaml
      - src/previsio/studies/temperature/data
      - src/previsio/studies/temperature/settings.py
      - src/previsio/pipeline
      - src/previsio/evaluation
      - src/previsio/models/core
      - src/previsio/series
      - src/previsio/tuning
      - src/previsio/runtime
      - requirements.txt
    outs:
      - data/processed/temperature

  features:
    cmd: python stages/features.py study=temperature
    wdir: ../..
    deps:
      - data/processed/temperature
      - stages/features.py
      - stages/_stage.py
      - conf/config.yaml
      - conf/studies/temperature.yaml
      - src/previsio/studies/temperature/data
      - src/previsio/studies/temperature/settings.py
      - src/previsio/pipeline
      - src/previsio/evaluation
      - src/previsio/models/core
      - src/previsio/series
      - src/previsio/tuning
      - src/previsio/runtime
      - requirements.txt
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
      - data/raw/temperature/manifest.json
      - stages/explore.py
      - stages/_stage.py
      - conf/config.yaml
      - conf/studies/temperature.yaml
      - src/previsio/studies/temperature/data
      - src/previsio/studies/temperature/paper
      - src/previsio/studies/temperature/results
      - src/previsio/studies/temperature/settings.py
      - src/previsio/pipeline
      - src/previsio/figures
      - src/previsio/evaluation
      - src/previsio/models/core
      - src/previsio/models/statistical
      - src/previsio/series
      - src/previsio/tuning
      - src/previsio/runtime
      - requirements.txt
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
      - data/raw/temperature/manifest.json
      - conf/published/temperature.yaml
      - stages/train.py
      - stages/_stage.py
      - conf/config.yaml
      - conf/studies/temperature.yaml
      - src/previsio/studies/temperature/paper
      - src/previsio/studies/temperature/settings.py
      - src/previsio/pipeline
      - src/previsio/figures
      - src/previsio/evaluation
      - src/previsio/models/core
      - src/previsio/series
      - src/previsio/tuning
      - src/previsio/runtime
      - requirements.txt
    outs:
      - data/predictions/temperature/markov
      - metrics/temperature/markov.csv: {cache: false}
      - metrics/temperature/figures/markov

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
      - data/features/temperature/hourly.parquet
      - data/raw/temperature/manifest.json
      - stages/train.py
      - stages/_stage.py
      - conf/config.yaml
      - conf/studies/temperature.yaml
      - src/previsio/studies/temperature/rolling.py
      - src/previsio/studies/temperature/data
      - src/previsio/studies/temperature/paper
      - src/previsio/studies/temperature/settings.py
      - src/previsio/pipeline
      - src/previsio/figures
      - src/previsio/evaluation
      - src/previsio/models/core
      - src/previsio/models/statistical
      - src/previsio/series
      - src/previsio/tuning
      - src/previsio/runtime
      - requirements.txt
    outs:
      - data/predictions/temperature/arima
      - metrics/temperature/figures/arima

  train_lstm:
    cmd: python stages/train.py study=temperature table=lstm
    wdir: ../..
    params: [budget, seed, temperature.split, temperature.lstm_common, temperature.lstm]
    deps:
      - data/features/temperature/hourly.parquet
      - data/raw/temperature/manifest.json
      - stages/train.py
      - stages/_stage.py
      - conf/config.yaml
      - conf/studies/temperature.yaml
      - src/previsio/studies/temperature/data
      - src/previsio/studies/temperature/paper
      - src/previsio/studies/temperature/settings.py
      - src/previsio/pipeline
      - src/previsio/figures
      - src/previsio/evaluation
      - src/previsio/models/core
      - src/previsio/models/neural
      - src/previsio/series
      - src/previsio/tuning
      - src/previsio/runtime
      - requirements.txt
    outs:
      - models/temperature
      - data/predictions/temperature/lstm
      - metrics/temperature/figures/lstm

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
      - data/raw/temperature/manifest.json
      - conf/published/temperature.yaml
      - stages/evaluate.py
      - stages/_stage.py
      - conf/config.yaml
      - conf/studies/temperature.yaml
      - src/previsio/studies/temperature/paper
      - src/previsio/studies/temperature/results
      - src/previsio/studies/temperature/settings.py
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
      - metrics/temperature/markov_confusion.csv: {cache: false}
      - metrics/temperature/arima.csv: {cache: false}
      - metrics/temperature/arima_starts.csv: {cache: false}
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
      - temperature.arima_common
      - temperature.arima
      - temperature.split
      - temperature.lstm_common
      - temperature.lstm
    deps:
      - my_models
      - models/temperature
      - data/predictions/temperature/lstm
      - data/features/temperature/hourly.parquet
      - data/raw/temperature/manifest.json
      - stages/train.py
      - stages/_stage.py
      - conf/config.yaml
      - conf/studies/temperature.yaml
      - src/previsio/studies/temperature/backtest.py
      - src/previsio/studies/temperature/rolling.py
      - src/previsio/studies/temperature/data
      - src/previsio/studies/temperature/paper
      - src/previsio/studies/temperature/settings.py
      - src/previsio/pipeline
      - src/previsio/figures
      - src/previsio/evaluation
      - src/previsio/models
      - src/previsio/series
      - src/previsio/tuning
      - src/previsio/runtime
      - requirements.txt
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
      - temperature.arima
      - temperature.lstm
    deps:
      - data/predictions/temperature/backtest
      - data/raw/temperature/manifest.json
      - stages/evaluate.py
      - stages/_stage.py
      - conf/config.yaml
      - conf/studies/temperature.yaml
      - src/previsio/studies/temperature/results
      - src/previsio/studies/temperature/settings.py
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
      - metrics/temperature/backtest.csv: {cache: false}
      - metrics/temperature/backtest_by_step.csv: {cache: false}
      - metrics/temperature/figures/backtest

  report:
    cmd: python stages/report.py study=temperature
    wdir: ../..
    params: [budget, temperature.forecasters, temperature.arima, temperature.lstm]
    deps:
      - metrics/temperature/gaps.csv
      - metrics/temperature/stationarity.csv
      - metrics/temperature/markov.csv
      - metrics/temperature/markov_confusion.csv
      - metrics/temperature/arima.csv
      - metrics/temperature/arima_starts.csv
      - metrics/temperature/lstm.csv
      - metrics/temperature/backtest.csv
      - data/raw/temperature/manifest.json
      - conf/published/temperature.yaml
      - stages/report.py
      - stages/_stage.py
      - conf/config.yaml
      - conf/studies/temperature.yaml
      - src/previsio/studies/temperature/paper
      - src/previsio/studies/temperature/report.py
      - src/previsio/studies/temperature/settings.py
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
      - metrics/temperature/report.md: {cache: false}
