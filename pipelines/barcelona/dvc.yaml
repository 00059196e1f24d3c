# DVC does not follow imports. Each stage lists the modules that decide its results, and no others.
vars:
  - ../../params.yaml

stages:
  fetch:
    cmd: python stages/fetch.py study=barcelona
    wdir: ../..
    params:
      - source
      - barcelona.live
      - barcelona.backtest.horizon
      - services.open_data_bcn
      - services.open_meteo_archive
      - services.open_meteo_forecast
      - services.ine
    deps:
      - conf/sources/barcelona.yaml
      - src/previsio/studies/barcelona/data/generate.py
      - src/previsio/studies/barcelona/data/live.py
      - src/previsio/sources/open_data_bcn.py
      - src/previsio/sources/open_meteo.py
      - src/previsio/sources/ine.py
      - src/previsio/reading/layouts/slots.py
    outs:
      - data/raw/barcelona: {persist: true} # so that a failed fetch leaves the last good data

  preprocess:
    cmd: python stages/preprocess.py study=barcelona
    wdir: ../..
    deps:
      - data/raw/barcelona
      - src/previsio/studies/barcelona/raw.py
      - src/previsio/studies/barcelona/data/preprocess.py
      - src/previsio/studies/barcelona/data/holidays.py
      - src/previsio/studies/barcelona/data/live.py
      - src/previsio/sources/open_meteo.py
    outs:
      - data/processed/barcelona

  features:
    cmd: python stages/features.py study=barcelona
    wdir: ../..
    params: [budget, barcelona.split]
    deps:
      - data/processed/barcelona
      - src/previsio/studies/barcelona/raw.py
      - src/previsio/studies/barcelona/data/features.py
    outs:
      - data/features/barcelona/paper.parquet

  explore:
    cmd: python stages/explore.py study=barcelona
    wdir: ../..
    deps:
      - data/features/barcelona/paper.parquet
      - data/processed/barcelona/shapes.parquet
      - conf/published/barcelona.yaml
      - src/previsio/studies/barcelona/results/explore.py
      - src/previsio/studies/barcelona/results/correlation.py
      - src/previsio/figures/canvas.py
      - src/previsio/studies/barcelona/results/maps.py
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
        - metrics/barcelona/figures/models/${key}.png
      params:
        - budget
        - seed
        - barcelona.models.forest.${key}
      deps:
        - data/features/barcelona/paper.parquet
        - conf/models/forest.yaml
        - src/previsio/studies/barcelona/paper.py
        - src/previsio/models/tabular/settings.py
        - src/previsio/models/tabular/forest.py
        - src/previsio/models/tabular/search.py
        - src/previsio/evaluation/scores.py
        - src/previsio/models/core/spread.py
        - src/previsio/models/tabular/skops_file.py

  train_xgboost:
    foreach: ${barcelona.models.xgboost}
    do:
      <<: *training
      params:
        - budget
        - seed
        - barcelona.models.xgboost.${key}
      deps:
        - data/features/barcelona/paper.parquet
        - conf/models/xgboost.yaml
        - src/previsio/studies/barcelona/paper.py
        - src/previsio/models/tabular/settings.py
        - src/previsio/models/tabular/boosting.py
        - src/previsio/models/tabular/search.py
        - src/previsio/evaluation/scores.py

  train_ensemble:
    foreach: ${barcelona.models.ensemble}
    do:
      <<: *training
      params:
        - budget
        - seed
        - barcelona.models.ensemble.${key}
      deps:
        - data/features/barcelona/paper.parquet
        - conf/models/ensemble.yaml
        - src/previsio/studies/barcelona/paper.py
        - src/previsio/models/tabular/settings.py
        - src/previsio/models/tabular/ensemble.py
        - src/previsio/models/core/spread.py

  train_lstm:
    foreach: ${barcelona.models.lstm}
    do:
      <<: *training
      params:
        - budget
        - seed
        - barcelona.lstm_common
        - barcelona.models.lstm.${key}
      deps:
        - data/features/barcelona/paper.parquet
        - conf/models/lstm.yaml
        - src/previsio/studies/barcelona/paper.py
        - src/previsio/models/tabular/settings.py
        - src/previsio/models/neural/row_lstm.py
        - src/previsio/models/neural/layers.py
        - src/previsio/models/neural/settings.py
        - src/previsio/models/neural/training.py

  train_dropout:
    foreach: ${barcelona.models.dropout}
    do:
      <<: *training
      params:
        - budget
        - seed
        - barcelona.models.dropout.${key}
      deps:
        - data/features/barcelona/paper.parquet
        - models/barcelona/${item.network}
        - conf/models/dropout.yaml
        - src/previsio/studies/barcelona/paper.py
        - src/previsio/models/tabular/settings.py
        - src/previsio/models/neural/dropout.py
        - src/previsio/models/neural/training.py
        - src/previsio/models/neural/row_lstm.py
        - src/previsio/models/neural/layers.py
        - src/previsio/models/core/spread.py

  uncertainty:
    cmd: python stages/uncertainty.py study=barcelona
    wdir: ../..
    params: [budget, seed, barcelona.models.forest, barcelona.models.ensemble, barcelona.models.dropout]
    deps:
      - data/predictions/barcelona/paper
      - src/previsio/studies/barcelona/results/uncertainty.py
      - src/previsio/evaluation/cross_calibration.py
      - src/previsio/evaluation/calibration.py
      - src/previsio/evaluation/row_scores.py
      - src/previsio/evaluation/scores.py
      - src/previsio/figures/canvas.py
      - src/previsio/figures/predictions.py
    outs:
      - metrics/barcelona/uncertainty.csv: {cache: false}
      - metrics/barcelona/figures/uncertainty

  evaluate:
    cmd: python stages/evaluate.py study=barcelona
    wdir: ../..
    params: [budget, barcelona.models]
    deps:
      - data/predictions/barcelona/paper
      - conf/published/barcelona.yaml
      - src/previsio/studies/barcelona/results/paper.py
      - src/previsio/evaluation/row_scores.py
      - src/previsio/evaluation/scores.py
      - src/previsio/reporting/effort.py
      - src/previsio/figures/canvas.py
      - src/previsio/figures/predictions.py
    outs:
      - metrics/barcelona/paper.csv: {cache: false}
      - metrics/barcelona/figures/networks

  features_backtest:
    cmd: python stages/features.py study=barcelona table=backtest
    wdir: ../..
    params: [budget, barcelona.backtest.horizon]
    deps:
      - data/processed/barcelona
      - src/previsio/studies/barcelona/data/panel.py
      - src/previsio/studies/barcelona/data/holidays.py
      - src/previsio/models
    outs:
      - data/features/barcelona/backtest.parquet
      - metrics/barcelona/quality.csv: {cache: false}
      - metrics/barcelona/quality_events.csv: {cache: false}

  backtest_auto:
    foreach: ${barcelona.forecasters.auto}
    do: &backtest
      cmd: python stages/train.py study=barcelona table=backtest model=${key}
      wdir: ../..
      outs:
        - data/predictions/barcelona/backtest/${key}.parquet
        - data/predictions/barcelona/backtest/${key}.run.json
        - data/predictions/barcelona/backtest_total/${key}.parquet
        - metrics/barcelona/figures/forecasters/${key}.png
      params:
        - budget
        - seed
        - barcelona.backtest
        - barcelona.forecasters.auto.${key}
      deps:
        - data/features/barcelona/backtest.parquet
        - src/previsio/pipeline/backtests.py
        - src/previsio/studies/barcelona/backtest.py
        - src/previsio/evaluation/leaderboard.py
        - src/previsio/evaluation/periods.py
        - src/previsio/studies/barcelona/data/panel.py
        - src/previsio/models

  backtest_baseline:
    foreach: ${barcelona.forecasters.baseline}
    do:
      <<: *backtest
      params:
        - budget
        - barcelona.backtest
        - barcelona.forecasters.baseline.${key}

  backtest_thesis:
    foreach: ${barcelona.forecasters.thesis}
    do:
      <<: *backtest
      params:
        - budget
        - seed
        - barcelona.backtest
        - barcelona.forecasters.thesis.${key}
      deps:
        - data/features/barcelona/backtest.parquet
        - src/previsio/pipeline/backtests.py
        - src/previsio/studies/barcelona/backtest.py
        - src/previsio/evaluation/leaderboard.py
        - src/previsio/evaluation/periods.py
        - src/previsio/studies/barcelona/data/panel.py
        - src/previsio/models
        - src/previsio/studies/barcelona/thesis_forecaster.py
        - src/previsio/studies/barcelona/data/features.py
        - src/previsio/studies/barcelona/raw.py

  evaluate_backtest:
    cmd: python stages/evaluate.py study=barcelona table=backtest
    wdir: ../..
    params: [budget, barcelona.backtest, barcelona.forecasters]
    deps:
      - data/predictions/barcelona/backtest
      - data/predictions/barcelona/backtest_total
      - src/previsio/studies/barcelona/backtest.py
      - src/previsio/reporting/backtest_tables.py
      - src/previsio/evaluation/leaderboard.py
      - src/previsio/evaluation/forecast_scores.py
      - src/previsio/evaluation/scores.py
      - src/previsio/figures/forecasts.py
    outs:
      - metrics/barcelona/backtest.csv: {cache: false}
      - metrics/barcelona/backtest_city.csv: {cache: false}
      - metrics/barcelona/backtest_by_step.csv: {cache: false}
      - metrics/barcelona/backtest_by_series.csv: {cache: false}
      - metrics/barcelona/figures/backtest

  forecast:
    cmd: python stages/forecast.py study=barcelona
    wdir: ../..
    params: [budget, seed, barcelona.backtest, barcelona.forecast, barcelona.forecasters.auto]
    deps:
      - data/features/barcelona/backtest.parquet
      - data/processed/barcelona/weather.parquet
      - data/predictions/barcelona/backtest # for what a sweep chose
      - src/previsio/studies/barcelona/forecast.py
      - src/previsio/studies/barcelona/data/panel.py
      - src/previsio/models
      - src/previsio/figures/forecasts.py
    outs:
      - models/barcelona/forecast
      - data/predictions/barcelona/forecast
      - metrics/barcelona/forecast.csv: {cache: false}
      - metrics/barcelona/drivers.csv: {cache: false}
      - metrics/barcelona/figures/forecast

  report:
    cmd: python stages/report.py study=barcelona
    wdir: ../..
    params: [budget, barcelona]
    deps:
      - metrics/barcelona/summary.csv
      - metrics/barcelona/correlations.csv
      - metrics/barcelona/paper.csv
      - metrics/barcelona/uncertainty.csv
      - metrics/barcelona/quality.csv
      - metrics/barcelona/backtest.csv
      - metrics/barcelona/forecast.csv
      - src/previsio/reporting/leaderboard.py
      - conf/published/barcelona.yaml
      - src/previsio/studies/barcelona/report.py
      - src/previsio/reporting/report.py
      - src/previsio/reporting/markdown.py
    outs:
      - metrics/barcelona/report.md: {cache: false}
