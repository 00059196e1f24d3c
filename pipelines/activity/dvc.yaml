# DVC does not follow imports. Each stage lists the modules that decide its results, and no others.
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
      - conf/sources/activity.yaml
      - src/previsio/studies/activity/data/generate.py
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
    deps:
      - ${activity.file}
      - data/raw/activity/manifest.json
      - src/previsio/studies/activity/data/readings.py
      - src/previsio/reading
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
      - src/previsio/studies/activity/data/cohort.py
    outs:
      - data/features/activity/cohort.parquet
      - metrics/activity/people.csv: {cache: false}

  train_network:
    foreach: ${activity.models.network}
    do:
      cmd: python stages/train.py study=activity model=${key}
      wdir: ../..
      params:
        - budget
        - seed
        - activity.network_common
        - activity.cohort
        - activity.models.network.${key}
      deps:
        - data/features/activity/cohort.parquet
        - src/previsio/studies/activity/paper/train.py
        - src/previsio/studies/activity/data/cohort.py
        - src/previsio/models/neural/relu_lstm.py
        - src/previsio/models/neural/training.py
        - src/previsio/models/neural/settings.py
      outs:
        - data/predictions/activity/paper/${key}.parquet
        - data/predictions/activity/paper/${key}.run.json
        - metrics/activity/figures/models/${key}.png

  train_rule:
    foreach: ${activity.models.rule}
    do:
      cmd: python stages/train.py study=activity model=${key}
      wdir: ../..
      params:
        - budget
        - activity.cohort
        - activity.models.rule.${key}
      deps:
        - data/features/activity/cohort.parquet
        - src/previsio/studies/activity/paper/train.py
        - src/previsio/studies/activity/data/cohort.py
        - src/previsio/models/statistical/daily_rule.py
        - src/previsio/models/statistical/linear.py
        - src/previsio/models/statistical/huber.py
      outs:
        - data/predictions/activity/paper/${key}.parquet
        - data/predictions/activity/paper/${key}.run.json
        - metrics/activity/figures/models/${key}.png

  evaluate:
    cmd: python stages/evaluate.py study=activity
    wdir: ../..
    params:
      - budget
      - activity.models
    deps:
      - data/predictions/activity/paper
      - conf/published/activity.yaml
      - src/previsio/studies/activity/results/paper.py
      - src/previsio/studies/activity/paper/scoring.py
    outs:
      - metrics/activity/paper.csv: {cache: false}
      - metrics/activity/folds.csv: {cache: false}
      - metrics/activity/figures/folds

  backtest:
    cmd: python stages/train.py study=activity table=backtest
    wdir: ../..
    params:
      - budget
      - seed
      - activity.network_common
      - activity.resolution
      - activity.backtest
      - activity.forecasters
    deps:
      - data/features/activity/cohort.parquet
      - src/previsio/studies/activity/backtest.py
      - src/previsio/studies/activity/forecaster.py
      - src/previsio/models/neural/relu_lstm.py
      - src/previsio/models
      - src/previsio/pipeline/backtests.py
      - src/previsio/evaluation/leaderboard.py
      - src/previsio/evaluation/periods.py
      - src/previsio/models/neural/training.py
      - src/previsio/models/neural/settings.py
    outs:
      - data/predictions/activity/backtest
      - metrics/activity/figures/forecasters

  evaluate_backtest:
    cmd: python stages/evaluate.py study=activity table=backtest
    wdir: ../..
    params:
      - budget
      - activity.backtest
      - activity.forecasters
    deps:
      - data/predictions/activity/backtest
      - src/previsio/studies/activity/backtest.py
      - src/previsio/reporting/backtest_tables.py
      - src/previsio/evaluation/leaderboard.py
      - src/previsio/evaluation/forecast_scores.py
      - src/previsio/evaluation/scores.py
    outs:
      - metrics/activity/backtest.csv: {cache: false}

  report:
    cmd: python stages/report.py study=activity
    wdir: ../..
    params:
      - budget
    deps:
      - metrics/activity/people.csv
      - metrics/activity/paper.csv
      - metrics/activity/backtest.csv
      - conf/published/activity.yaml
      - src/previsio/studies/activity/report.py
      - src/previsio/reporting/report.py
      - src/previsio/reporting/markdown.py
      - src/previsio/reporting/leaderboard.py
    outs:
      - metrics/activity/report.md: {cache: false}
