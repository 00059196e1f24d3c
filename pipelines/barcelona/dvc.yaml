# DVC does not follow imports, so each stage lists the packages that it runs. Tests check the lists.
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
      - services
    deps:
      - stages/fetch.py
      - stages/_stage.py
      - conf/config.yaml
      - conf/sources/barcelona.yaml
      - conf/studies/barcelona.yaml
      - src/previsio/studies/barcelona/data
      - src/previsio/studies/barcelona/settings.py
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
      - data/raw/barcelona: {persist: true} # so that a failed fetch leaves the last good data

  preprocess:
    cmd: python stages/preprocess.py study=barcelona
    wdir: ../..
    params: [budget, barcelona.live]
    deps:
      - data/raw/barcelona
      - stages/preprocess.py
      - stages/_stage.py
      - conf/config.yaml
      - conf/studies/barcelona.yaml
      - src/previsio/studies/barcelona/data
      - src/previsio/studies/barcelona/settings.py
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
      - data/processed/barcelona

  features:
    cmd: python stages/features.py study=barcelona
    wdir: ../..
    params: [budget, barcelona.split]
    deps:
      - data/processed/barcelona
      - data/raw/barcelona/manifest.json
      - stages/features.py
      - stages/_stage.py
      - conf/config.yaml
      - conf/studies/barcelona.yaml
      - src/previsio/studies/barcelona/data
      - src/previsio/studies/barcelona/settings.py
      - src/previsio/pipeline
      - src/previsio/evaluation
      - src/previsio/models/core
      - src/previsio/series
      - src/previsio/tuning
      - src/previsio/runtime
      - requirements.txt
    outs:
      - data/features/barcelona/paper.parquet

  explore:
    cmd: python stages/explore.py study=barcelona
    wdir: ../..
    deps:
      - data/features/barcelona/paper.parquet
      - data/processed/barcelona/shapes.parquet
      - data/raw/barcelona/manifest.json
      - conf/published/barcelona.yaml
      - stages/explore.py
      - stages/_stage.py
      - conf/config.yaml
      - conf/studies/barcelona.yaml
      - src/previsio/studies/barcelona/results
      - src/previsio/studies/barcelona/settings.py
      - src/previsio/pipeline
      - src/previsio/figures
      - src/previsio/evaluation
      - src/previsio/models/core
      - src/previsio/series
      - src/previsio/tuning
      - src/previsio/runtime
      - requirements.txt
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
        - barcelona.split
      deps:
        - data/features/barcelona/paper.parquet
        - data/raw/barcelona/manifest.json
        - stages/train.py
        - stages/_stage.py
        - conf/config.yaml
        - conf/studies/barcelona.yaml
        - src/previsio/studies/barcelona/paper.py
        - src/previsio/studies/barcelona/settings.py
        - src/previsio/pipeline
        - src/previsio/figures
        - src/previsio/evaluation
        - src/previsio/models/core
        - src/previsio/models/tabular
        - src/previsio/series
        - src/previsio/tuning
        - src/previsio/runtime
        - requirements.txt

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
        - data/features/barcelona/paper.parquet
        - data/raw/barcelona/manifest.json
        - stages/train.py
        - stages/_stage.py
        - conf/config.yaml
        - conf/studies/barcelona.yaml
        - src/previsio/studies/barcelona/paper.py
        - src/previsio/studies/barcelona/settings.py
        - src/previsio/pipeline
        - src/previsio/figures
        - src/previsio/evaluation
        - src/previsio/models/core
        - src/previsio/models/tabular
        - src/previsio/series
        - src/previsio/tuning
        - src/previsio/runtime
        - requirements.txt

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
        - data/features/barcelona/paper.parquet
        - data/raw/barcelona/manifest.json
        - stages/train.py
        - stages/_stage.py
        - conf/config.yaml
        - conf/studies/barcelona.yaml
        - src/previsio/studies/barcelona/paper.py
        - src/previsio/studies/barcelona/settings.py
        - src/previsio/pipeline
        - src/previsio/figures
        - src/previsio/evaluation
        - src/previsio/models/core
        - src/previsio/models/tabular
        - src/previsio/series
        - src/previsio/tuning
        - src/previsio/runtime
        - requirements.txt

  # DVC runs stages in turn, so the networks share one. It trains only those that changed.
  fit_networks:
    cmd: python stages/train.py study=barcelona family=lstm results=data/networks
    wdir: ../..
    params: [budget, seed, barcelona.lstm_common, barcelona.models.lstm, barcelona.split]
    deps:
      - data/features/barcelona/paper.parquet
      - data/raw/barcelona/manifest.json
      - stages/train.py
      - stages/_stage.py
      - conf/config.yaml
      - conf/studies/barcelona.yaml
      - src/previsio/studies/barcelona/paper.py
      - src/previsio/studies/barcelona/settings.py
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
      - data/networks/models/barcelona
      - data/networks/data/predictions/barcelona/paper
      - data/networks/metrics/barcelona/figures/models

  # Two stages cannot own one folder, so each network is then copied in beside the other models.
  train_lstm:
    foreach: ${barcelona.models.lstm}
    do:
      <<: *training
      cmd: python stages/place.py study=barcelona model=${key} results=data/networks
      params: []
      deps:
        - data/networks/models/barcelona/${key}
        - data/networks/data/predictions/barcelona/paper/${key}.parquet
        - data/networks/data/predictions/barcelona/paper/${key}.run.json
        - data/networks/metrics/barcelona/figures/models/${key}.png
        - stages/place.py
        - stages/_stage.py
        - conf/config.yaml
        - conf/studies/barcelona.yaml
        - src/previsio/studies/barcelona/settings.py
        - src/previsio/pipeline
        - src/previsio/evaluation
        - src/previsio/models/core
        - src/previsio/series
        - src/previsio/tuning
        - src/previsio/runtime
        - requirements.txt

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
        - data/features/barcelona/paper.parquet
        - models/barcelona/${item.network}
        - data/raw/barcelona/manifest.json
        - stages/train.py
        - stages/_stage.py
        - conf/config.yaml
        - conf/studies/barcelona.yaml
        - src/previsio/studies/barcelona/paper.py
        - src/previsio/studies/barcelona/settings.py
        - src/previsio/pipeline
        - src/previsio/figures
        - src/previsio/evaluation
        - src/previsio/models/core
        - src/previsio/models/neural
        - src/previsio/series
        - src/previsio/tuning
        - src/previsio/runtime
        - requirements.txt

  uncertainty:
    cmd: python stages/uncertainty.py study=barcelona
    wdir: ../..
    params: [budget, seed, barcelona.models.forest, barcelona.models.ensemble, barcelona.models.dropout]
    deps:
      - data/predictions/barcelona/paper
      - data/raw/barcelona/manifest.json
      - stages/uncertainty.py
      - stages/_stage.py
      - conf/config.yaml
      - conf/studies/barcelona.yaml
      - src/previsio/studies/barcelona/results
      - src/previsio/studies/barcelona/settings.py
      - src/previsio/pipeline
      - src/previsio/figures
      - src/previsio/evaluation
      - src/previsio/models/core
      - src/previsio/series
      - src/previsio/tuning
      - src/previsio/runtime
      - requirements.txt
    outs:
      - metrics/barcelona/uncertainty.csv: {cache: false}
      - metrics/barcelona/figures/uncertainty

  evaluate:
    cmd: python stages/evaluate.py study=barcelona
    wdir: ../..
    params: [budget, barcelona.models]
    deps:
      - data/predictions/barcelona/paper
      - data/raw/barcelona/manifest.json
      - conf/published/barcelona.yaml
      - stages/evaluate.py
      - stages/_stage.py
      - conf/config.yaml
      - conf/studies/barcelona.yaml
      - src/previsio/studies/barcelona/results
      - src/previsio/studies/barcelona/settings.py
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
      - metrics/barcelona/paper.csv: {cache: false}
      - metrics/barcelona/figures/networks

  features_backtest:
    cmd: python stages/features.py study=barcelona table=backtest
    wdir: ../..
    params: [budget, barcelona.backtest.horizon]
    deps:
      - data/processed/barcelona
      - data/raw/barcelona/manifest.json
      - stages/features.py
      - stages/_stage.py
      - conf/config.yaml
      - conf/studies/barcelona.yaml
      - src/previsio/studies/barcelona/data
      - src/previsio/studies/barcelona/settings.py
      - src/previsio/pipeline
      - src/previsio/evaluation
      - src/previsio/models/core
      - src/previsio/series
      - src/previsio/tuning
      - src/previsio/runtime
      - requirements.txt
    outs:
      - data/features/barcelona/backtest.parquet
      - metrics/barcelona/quality.csv: {cache: false}
      - metrics/barcelona/quality_events.csv: {cache: false}

  backtest:
    cmd: python stages/train.py study=barcelona table=backtest
    wdir: ../..
    params: [budget, seed, barcelona.backtest, barcelona.forecasters, barcelona.models, barcelona.lstm_common]
    deps:
      - my_models
      - data/features/barcelona/backtest.parquet
      - data/raw/barcelona/manifest.json
      - stages/train.py
      - stages/_stage.py
      - conf/config.yaml
      - conf/studies/barcelona.yaml
      - src/previsio/studies/barcelona/backtest.py
      - src/previsio/studies/barcelona/data
      - src/previsio/studies/barcelona/settings.py
      - src/previsio/pipeline
      - src/previsio/figures
      - src/previsio/evaluation
      - src/previsio/models
      - src/previsio/series
      - src/previsio/tuning
      - src/previsio/runtime
      - requirements.txt
    outs:
      - data/predictions/barcelona/backtest
      - data/predictions/barcelona/backtest_total
      - metrics/barcelona/figures/forecasters

  evaluate_backtest:
    cmd: python stages/evaluate.py study=barcelona table=backtest
    wdir: ../..
    params: [budget, barcelona.backtest, barcelona.forecasters, barcelona.models]
    deps:
      - data/predictions/barcelona/backtest
      - data/predictions/barcelona/backtest_total
      - data/raw/barcelona/manifest.json
      - stages/evaluate.py
      - stages/_stage.py
      - conf/config.yaml
      - conf/studies/barcelona.yaml
      - src/previsio/studies/barcelona/results
      - src/previsio/studies/barcelona/settings.py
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
      - data/features/barcelona/backtest.parquet
      - data/processed/barcelona
      - data/predictions/barcelona/backtest # for what a sweep chose
      - data/raw/barcelona/manifest.json
      - stages/forecast.py
      - stages/_stage.py
      - conf/config.yaml
      - conf/studies/barcelona.yaml
      - src/previsio/studies/barcelona/data
      - src/previsio/studies/barcelona/forecast.py
      - src/previsio/studies/barcelona/sectors.py
      - src/previsio/studies/barcelona/settings.py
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
      - models/barcelona/forecast
      - data/predictions/barcelona/forecast
      - metrics/barcelona/forecast.csv: {cache: false}
      - metrics/barcelona/forecast_sectors.csv: {cache: false}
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
      - metrics/barcelona/backtest_uncertainty.csv
      - metrics/barcelona/forecast.csv
      - data/predictions/barcelona/backtest
      - data/raw/barcelona/manifest.json
      - conf/published/barcelona.yaml
      - stages/report.py
      - stages/_stage.py
      - conf/config.yaml
      - conf/studies/barcelona.yaml
      - src/previsio/studies/barcelona/report.py
      - src/previsio/studies/barcelona/settings.py
      - src/previsio/reporting
      - src/previsio/pipeline
      - src/previsio/evaluation
      - src/previsio/models/core
      - src/previsio/series
      - src/previsio/tuning
      - src/previsio/runtime
      - requirements.txt
    outs:
      - metrics/barcelona/report.md: {cache: false}
