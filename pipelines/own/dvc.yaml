# The stages of each entry under `own` in params.yaml. Its report is a stage of the root dvc.yaml.
vars:
  - ../../params.yaml

stages:
  preprocess:
    foreach: ${own}
    do:
      cmd: python stages/preprocess.py study=${key}
      wdir: ../..
      params:
        - budget
        - seed
        - own.${key}
      deps:
        - data/library/own.preprocess.txt
        - ${item.file}
      outs:
        - data/processed/${key}
        - metrics/${key}/quality.csv: {cache: false}

  backtest:
    foreach: ${own}
    do:
      cmd: python stages/train.py study=${key} table=backtest
      wdir: ../..
      params:
        - budget
        - seed
        - own.${key}
      deps:
        - data/library/own.backtest.txt
        - data/processed/${key}
      outs:
        - data/predictions/${key}/backtest

  evaluate:
    foreach: ${own}
    do:
      cmd: python stages/evaluate.py study=${key}
      wdir: ../..
      params:
        - budget
        - seed
        - own.${key}
      deps:
        - data/library/own.evaluate.txt
        - data/processed/${key}
        - data/predictions/${key}/backtest
      outs:
        - data/predictions/${key}/baselines
        - metrics/${key}/backtest.csv: {cache: false}
        - metrics/${key}/backtest_by_step.csv: {cache: false}
        - metrics/${key}/figures/backtest

  forecast:
    foreach: ${own}
    do:
      cmd: python stages/forecast.py study=${key}
      wdir: ../..
      params:
        - budget
        - seed
        - own.${key}
      deps:
        - data/library/own.forecast.txt
        - data/processed/${key}
        - data/predictions/${key}/backtest # for what a sweep chose
      outs:
        - models/${key}
        - data/predictions/${key}/forecast
        - metrics/${key}/forecast.csv: {cache: false}
        - metrics/${key}/drivers.csv: {cache: false}
        - metrics/${key}/decisions: {cache: false}

  figures:
    foreach: ${own}
    do:
      cmd: python stages/figures.py study=${key}
      wdir: ../..
      params:
        - budget
        - own.${key}
      deps:
        - data/library/own.figures.txt
        - data/predictions/${key}
        - data/processed/${key}
        - metrics/${key}/backtest.csv # for each run's skill
      outs:
        - metrics/${key}/figures/forecasters
        - metrics/${key}/figures/forecast
