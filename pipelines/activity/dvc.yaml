# DVC does not follow imports, so each stage lists the packages that it runs. Tests check the lists.
vars:
  - ../../params.yaml

stages:
  fetch:
    cmd: python stages/fetch.py study=activity
    wdir: ../..
    params:
      - source
      - activity.file
    deps:
      - stages/fetch.py
      - stages/_stage.py
      - conf/config.yaml
      - conf/sources/activity.yaml
      - conf/studies/activity.yaml
      - src/previsio/studies/activity/data
      - src/previsio/studies/activity/settings.py
      - src/previsio/pipeline
      - src/previsio/sources
      - src/previsio/evaluation
      - src/previsio/models/core
      - src/previsio/series
      - src/previsio/tuning
      - src/previsio/runtime
      - requirements.txt
    outs:
      - data/raw/activity

  preprocess:
    cmd: python stages/preprocess.py study=activity
    wdir: ../..
    params:
      - budget
      - activity.mets
      - activity.longest_hold
      - activity.date_order
      - activity.file
    deps:
      - ${activity.file}
      - data/raw/activity/manifest.json
      - stages/preprocess.py
      - stages/_stage.py
      - conf/config.yaml
      - conf/studies/activity.yaml
      - src/previsio/studies/activity/data
      - src/previsio/studies/activity/settings.py
      - src/previsio/pipeline
      - src/previsio/evaluation
      - src/previsio/models/core
      - src/previsio/reading
      - src/previsio/series
      - src/previsio/tuning
      - src/previsio/runtime
      - requirements.txt
    outs:
      - data/processed/activity

  features:
    cmd: python stages/features.py study=activity
    wdir: ../..
    params:
      - budget
      - activity.cohort
    deps:
      - data/processed/activity
      - data/raw/activity/manifest.json
      - stages/features.py
      - stages/_stage.py
      - conf/config.yaml
      - conf/studies/activity.yaml
      - src/previsio/studies/activity/data
      - src/previsio/studies/activity/settings.py
      - src/previsio/pipeline
      - src/previsio/evaluation
      - src/previsio/models/core
      - src/previsio/series
      - src/previsio/tuning
      - src/previsio/runtime
      - requirements.txt
    outs:
      - data/features/activity/cohort.parquet
      - metrics/activity/people.csv: {cache: false}

  train:
    cmd: python stages/train.py study=activity
    wdir: ../..
    params: [budget, seed, activity.network_common, activity.cohort, activity.models]
    deps:
      - data/features/activity/cohort.parquet
      - data/raw/activity/manifest.json
      - data/processed/activity
      - stages/train.py
      - stages/_stage.py
      - conf/config.yaml
      - conf/studies/activity.yaml
      - src/previsio/studies/activity/data
      - src/previsio/studies/activity/paper
      - src/previsio/studies/activity/settings.py
      - src/previsio/pipeline
      - src/previsio/figures
      - src/previsio/evaluation
      - src/previsio/models/core
      - src/previsio/models/neural
      - src/previsio/models/statistical
      - src/previsio/series
      - src/previsio/tuning
      - src/previsio/runtime
      - requirements.txt
    outs:
      - data/predictions/activity/paper
      - metrics/activity/figures/models

  evaluate:
    cmd: python stages/evaluate.py study=activity
    wdir: ../..
    params:
      - budget
      - activity.cohort
      - activity.models
      - activity.file
    deps:
      - data/predictions/activity/paper
      - data/raw/activity/manifest.json
      - data/processed/activity
      - conf/published/activity.yaml
      - stages/evaluate.py
      - stages/_stage.py
      - conf/config.yaml
      - conf/studies/activity.yaml
      - src/previsio/studies/activity/paper
      - src/previsio/studies/activity/results
      - src/previsio/studies/activity/settings.py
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
      - metrics/activity/paper.csv: {cache: false}
      - metrics/activity/folds.csv: {cache: false}
      - metrics/activity/window_weights.csv: {cache: false}
      - metrics/activity/figures/folds

  backtest:
    cmd: python stages/train.py study=activity table=backtest
    wdir: ../..
    params:
      - budget
      - seed
      - activity.network_common
      - activity.models
      - activity.resolution
      - activity.backtest
      - activity.forecasters
    deps:
      - my_models
      - data/features/activity/cohort.parquet
      - data/raw/activity/manifest.json
      - data/processed/activity
      - stages/train.py
      - stages/_stage.py
      - conf/config.yaml
      - conf/studies/activity.yaml
      - src/previsio/studies/activity/backtest.py
      - src/previsio/studies/activity/data
      - src/previsio/studies/activity/settings.py
      - src/previsio/pipeline
      - src/previsio/figures
      - src/previsio/evaluation
      - src/previsio/models
      - src/previsio/series
      - src/previsio/tuning
      - src/previsio/runtime
      - requirements.txt
    outs:
      - data/predictions/activity/backtest
      - data/predictions/activity/backtest_longer
      - metrics/activity/figures/forecasters

  evaluate_backtest:
    cmd: python stages/evaluate.py study=activity table=backtest
    wdir: ../..
    params:
      - budget
      - activity.backtest
      - activity.forecasters
      - activity.models
      - activity.file
    deps:
      - data/predictions/activity/backtest
      - data/predictions/activity/backtest_longer
      - data/raw/activity/manifest.json
      - data/processed/activity
      - stages/evaluate.py
      - stages/_stage.py
      - conf/config.yaml
      - conf/studies/activity.yaml
      - src/previsio/studies/activity/results
      - src/previsio/studies/activity/settings.py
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
      - metrics/activity/backtest.csv: {cache: false}
      - metrics/activity/backtest_longer.csv: {cache: false}

  report:
    cmd: python stages/report.py study=activity
    wdir: ../..
    params:
      - budget
      - activity.file
      - activity.cohort
      - activity.models
    deps:
      - metrics/activity/people.csv
      - metrics/activity/paper.csv
      - metrics/activity/backtest.csv
      - metrics/activity/backtest_longer.csv
      - data/raw/activity/manifest.json
      - data/processed/activity
      - conf/published/activity.yaml
      - stages/report.py
      - stages/_stage.py
      - conf/config.yaml
      - conf/studies/activity.yaml
      - src/previsio/studies/activity/report.py
      - src/previsio/studies/activity/settings.py
      - src/previsio/reporting
      - src/previsio/pipeline
      - src/previsio/evaluation
      - src/previsio/models/core
      - src/previsio/series
      - src/previsio/tuning
      - src/previsio/runtime
      - requirements.txt
    outs:
      - metrics/activity/report.md: {cache: false}
