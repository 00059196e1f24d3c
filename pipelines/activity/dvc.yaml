# A stage's file in data/library stands for the code that it runs. The root's first stage writes it.
vars:
  - ../../params.yaml

stages:
  fetch:
    cmd: python stages/fetch.py study=activity
    wdir: ../..
    params: [source, activity.file]
    deps:
      - data/library/activity.fetch.txt
    outs:
      - data/raw/activity

  preprocess:
    cmd: python stages/preprocess.py study=activity
    wdir: ../..
    params: [budget, activity.mets, activity.longest_hold, activity.date_order, activity.file]
    deps:
      - data/library/activity.preprocess.txt
      - ${activity.file}
      - data/raw/activity/manifest.json
    outs:
      - data/processed/activity

  features:
    cmd: python stages/features.py study=activity
    wdir: ../..
    params: [budget, activity.cohort]
    deps:
      - data/library/activity.features.txt
      - data/processed/activity
      - data/raw/activity/manifest.json
    outs:
      - data/features/activity/cohort.parquet
      - metrics/activity/people.csv: {cache: false}

  explore:
    cmd: python stages/explore.py study=activity
    wdir: ../..
    deps:
      - data/library/activity.explore.txt
      - data/features/activity/cohort.parquet
      - data/processed/activity
      - data/raw/activity/manifest.json
    outs:
      - metrics/activity/figures/exploration

  train:
    cmd: python stages/train.py study=activity
    wdir: ../..
    params: [budget, seed, activity.network_common, activity.cohort, activity.models]
    deps:
      - data/library/activity.train.txt
      - data/features/activity/cohort.parquet
      - data/raw/activity/manifest.json
      - data/processed/activity
    outs:
      - data/predictions/activity/paper

  evaluate:
    cmd: python stages/evaluate.py study=activity
    wdir: ../..
    params: [budget, activity.cohort, activity.models, activity.file]
    deps:
      - data/library/activity.evaluate.txt
      - data/predictions/activity/paper
      - data/raw/activity/manifest.json
      - data/processed/activity
    outs:
      - metrics/activity/paper.csv: {cache: false}
      - metrics/activity/folds.csv: {cache: false}
      - metrics/activity/losses.csv: {cache: false}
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
      - data/library/activity.backtest.txt
      - data/features/activity/cohort.parquet
      - data/raw/activity/manifest.json
      - data/processed/activity
    outs:
      - data/predictions/activity/backtest
      - data/predictions/activity/backtest_longer

  evaluate_backtest:
    cmd: python stages/evaluate.py study=activity table=backtest
    wdir: ../..
    params: [budget, activity.backtest, activity.forecasters, activity.models, activity.file]
    deps:
      - data/library/activity.evaluate_backtest.txt
      - data/predictions/activity/backtest
      - data/predictions/activity/backtest_longer
      - data/raw/activity/manifest.json
      - data/processed/activity
    outs:
      - metrics/activity/backtest.csv: {cache: false}
      - metrics/activity/backtest_longer.csv: {cache: false}

  figures:
    cmd: python stages/figures.py study=activity
    wdir: ../..
    params: [budget, activity.models, activity.forecasters]
    deps:
      - data/library/activity.figures.txt
      - data/predictions/activity
      - metrics/activity/backtest.csv # for each run's skill
      - data/processed/activity
      - data/raw/activity/manifest.json
    outs:
      - metrics/activity/figures/models
      - metrics/activity/figures/forecasters

  report:
    cmd: python stages/report.py study=activity
    wdir: ../..
    params: [budget, activity.file, activity.cohort, activity.models]
    deps:
      - data/library/activity.report.txt
      - metrics/activity/people.csv
      - metrics/activity/paper.csv
      - metrics/activity/folds.csv
      - metrics/activity/backtest.csv
      - metrics/activity/backtest_longer.csv
      - data/raw/activity/manifest.json
      - data/processed/activity
      - metrics/activity/figures
    outs:
      - metrics/activity/report.md: {cache: false}
      - metrics/activity/scores.json: {cache: false}
      - data/reports/activity.txt
    metrics:
      - metrics/activity/headlines.json: {cache: false}
