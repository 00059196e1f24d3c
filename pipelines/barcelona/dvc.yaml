# A stage's file in data/library stands for the code that it runs. The root's first stage writes it.
vars:
  - ../../params.yaml

stages:
  fetch:
    cmd: python stages/fetch.py study=barcelona
    wdir: ../..
    params: [source, barcelona.live, barcelona.backtest.horizon, services]
    deps:
      - data/library/barcelona.fetch.txt
    outs:
      - data/raw/barcelona: {persist: true} # so that a failed fetch leaves the last good data

  preprocess:
    cmd: python stages/preprocess.py study=barcelona
    wdir: ../..
    params: [budget, barcelona.live]
    deps:
      - data/library/barcelona.preprocess.txt
      - data/raw/barcelona
    outs:
      - data/processed/barcelona

  features:
    cmd: python stages/features.py study=barcelona
    wdir: ../..
    params: [budget, barcelona.split]
    deps:
      - data/library/barcelona.features.txt
      - data/processed/barcelona
      - data/raw/barcelona/manifest.json
    outs:
      - data/features/barcelona/paper.parquet

  explore:
    cmd: python stages/explore.py study=barcelona
    wdir: ../..
    deps:
      - data/library/barcelona.explore.txt
      - data/features/barcelona/paper.parquet
      - data/processed/barcelona/shapes.parquet
      - data/raw/barcelona/manifest.json
    outs:
      - metrics/barcelona/summary.csv: {cache: false}
      - metrics/barcelona/correlations.csv: {cache: false}
      - metrics/barcelona/figures/exploration

  train_forest:
    foreach: ${barcelona.models.forest}
    do: &training
      cmd: python stages/train.py study=barcelona model=${key}
      wdir: ../..
      outs:
        - models/barcelona/${key}
        - data/predictions/barcelona/paper/${key}.parquet
        - data/predictions/barcelona/paper/${key}.run.json
      params:
        - budget
        - seed
        - barcelona.models.forest.${key}
        - barcelona.split
      deps:
        - data/library/barcelona.train_forest.txt
        - data/features/barcelona/paper.parquet
        - data/raw/barcelona/manifest.json

  train_xgboost:
    foreach: ${barcelona.models.xgboost}
    do:
      <<: *training
      params:
        - budget
        - seed
        - barcelona.models.xgboost.${key}
        - barcelona.split
      deps:
        - data/library/barcelona.train_xgboost.txt
        - data/features/barcelona/paper.parquet
        - data/raw/barcelona/manifest.json

  train_ensemble:
    foreach: ${barcelona.models.ensemble}
    do:
      <<: *training
      params:
        - budget
        - seed
        - barcelona.models.ensemble.${key}
        - barcelona.split
      deps:
        - data/library/barcelona.train_ensemble.txt
        - data/features/barcelona/paper.parquet
        - data/raw/barcelona/manifest.json

  # DVC runs stages in turn, so the networks share one. It trains only those that changed.
  fit_networks:
    cmd: python stages/train.py study=barcelona family=lstm results=data/networks
    wdir: ../..
    params: [budget, seed, barcelona.lstm_common, barcelona.models.lstm, barcelona.split]
    deps:
      - data/library/barcelona.fit_networks.txt
      - data/features/barcelona/paper.parquet
      - data/raw/barcelona/manifest.json
    outs:
      - data/networks/models/barcelona
      - data/networks/data/predictions/barcelona/paper

  # Two stages cannot own one folder, so each network is then copied in beside the other models.
  train_lstm:
    foreach: ${barcelona.models.lstm}
    do:
      <<: *training
      cmd: python stages/place.py study=barcelona model=${key} results=data/networks
      params: []
      deps:
        - data/library/barcelona.train_lstm.txt
        - data/networks/models/barcelona/${key}
        - data/networks/data/predictions/barcelona/paper/${key}.parquet
        - data/networks/data/predictions/barcelona/paper/${key}.run.json

  train_dropout:
    foreach: ${barcelona.models.dropout}
    do:
      <<: *training
      params:
        - budget
        - seed
        - barcelona.models.dropout.${key}
        - barcelona.split
      deps:
        - data/library/barcelona.train_dropout.txt
        - data/features/barcelona/paper.parquet
        - models/barcelona/${item.network}
        - data/raw/barcelona/manifest.json

  uncertainty:
    cmd: python stages/uncertainty.py study=barcelona
    wdir: ../..
    params: [budget, seed, barcelona.models.forest, barcelona.models.ensemble, barcelona.models.dropout]
    deps:
      - data/library/barcelona.uncertainty.txt
      - data/predictions/barcelona/paper
      - data/raw/barcelona/manifest.json
    outs:
      - metrics/barcelona/uncertainty.csv: {cache: false}
      - metrics/barcelona/figures/uncertainty

  evaluate:
    cmd: python stages/evaluate.py study=barcelona
    wdir: ../..
    params: [budget, barcelona.models]
    deps:
      - data/library/barcelona.evaluate.txt
      - data/predictions/barcelona/paper
      - data/raw/barcelona/manifest.json
    outs:
      - metrics/barcelona/paper.csv: {cache: false}
      - metrics/barcelona/losses.csv: {cache: false}
      - metrics/barcelona/figures/networks

  features_backtest:
    cmd: python stages/features.py study=barcelona table=backtest
    wdir: ../..
    params: [budget, barcelona.backtest.horizon]
    deps:
      - data/library/barcelona.features_backtest.txt
      - data/processed/barcelona
      - data/raw/barcelona/manifest.json
    outs:
      - data/features/barcelona/backtest.parquet
      - metrics/barcelona/quality.csv: {cache: false}
      - metrics/barcelona/quality_events.csv: {cache: false}

  backtest:
    cmd: python stages/train.py study=barcelona table=backtest
    wdir: ../..
    params: [budget, seed, barcelona.backtest, barcelona.forecasters, barcelona.models, barcelona.lstm_common]
    deps:
      - data/library/barcelona.backtest.txt
      - data/features/barcelona/backtest.parquet
      - data/raw/barcelona/manifest.json
    outs:
      - data/predictions/barcelona/backtest
      - data/predictions/barcelona/backtest_total

  evaluate_backtest:
    cmd: python stages/evaluate.py study=barcelona table=backtest
    wdir: ../..
    params: [budget, barcelona.backtest, barcelona.forecasters, barcelona.models]
    deps:
      - data/library/barcelona.evaluate_backtest.txt
      - data/predictions/barcelona/backtest
      - data/predictions/barcelona/backtest_total
      - data/raw/barcelona/manifest.json
    outs:
      - metrics/barcelona/backtest.csv: {cache: false}
      - metrics/barcelona/backtest_city.csv: {cache: false}
      - metrics/barcelona/backtest_uncertainty.csv: {cache: false}
      - metrics/barcelona/backtest_by_step.csv: {cache: false}
      - metrics/barcelona/backtest_by_series.csv: {cache: false}
      - metrics/barcelona/figures/backtest

  forecast:
    cmd: python stages/forecast.py study=barcelona
    wdir: ../..
    params: [budget, seed, barcelona.backtest, barcelona.forecast, barcelona.forecasters.auto]
    deps:
      - data/library/barcelona.forecast.txt
      - data/features/barcelona/backtest.parquet
      - data/processed/barcelona
      - data/predictions/barcelona/backtest # for what a sweep chose
      - data/raw/barcelona/manifest.json
    outs:
      - models/barcelona/forecast
      - data/predictions/barcelona/forecast
      - metrics/barcelona/forecast.csv: {cache: false}
      - metrics/barcelona/forecast_sectors.csv: {cache: false}
      - metrics/barcelona/drivers.csv: {cache: false}

  figures:
    cmd: python stages/figures.py study=barcelona
    wdir: ../..
    params: [budget, barcelona.models, barcelona.forecasters, barcelona.backtest]
    deps:
      - data/library/barcelona.figures.txt
      - data/predictions/barcelona
      - metrics/barcelona/backtest.csv # for each run's skill
      - metrics/barcelona/drivers.csv
      - data/features/barcelona/backtest.parquet
      - data/raw/barcelona/manifest.json
    outs:
      - metrics/barcelona/figures/models
      - metrics/barcelona/figures/forecasters
      - metrics/barcelona/figures/forecast

  report:
    cmd: python stages/report.py study=barcelona
    wdir: ../..
    params: [budget, barcelona]
    deps:
      - data/library/barcelona.report.txt
      - metrics/barcelona/summary.csv
      - metrics/barcelona/correlations.csv
      - metrics/barcelona/paper.csv
      - metrics/barcelona/uncertainty.csv
      - metrics/barcelona/quality.csv
      - metrics/barcelona/backtest.csv
      - metrics/barcelona/backtest_uncertainty.csv
      - metrics/barcelona/forecast.csv
      - data/predictions/barcelona/backtest
      - data/raw/barcelona/manifest.json
      - metrics/barcelona/figures
      - data/features/barcelona/backtest.parquet # this and the next five are for the last stage's page
      - data/processed/barcelona/shapes.parquet
      - metrics/barcelona/backtest_city.csv
      - metrics/barcelona/backtest_by_series.csv
      - metrics/barcelona/drivers.csv
      - metrics/barcelona/quality_events.csv
    outs:
      - metrics/barcelona/report.md: {cache: false}
      - metrics/barcelona/scores.json: {cache: false}
      - data/reports/barcelona.txt
    metrics:
      - metrics/barcelona/headlines.json: {cache: false}
