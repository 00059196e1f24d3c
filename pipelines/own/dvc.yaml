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
        - ${item.file}
        - src/previsio/reading
        - src/previsio/models
        - src/previsio/api
        - src/previsio/studies/own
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
        - data/processed/${key}
        - src/previsio/api
        - src/previsio/studies/own
        - src/previsio/models
        - src/previsio/models/statistical
        - src/previsio/models/neural
        - src/previsio/evaluation
      outs:
        - data/predictions/${key}/backtest
        - metrics/${key}/figures/forecasters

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
        - data/processed/${key}
        - data/predictions/${key}/backtest
        - src/previsio/evaluation
        - src/previsio/models
        - src/previsio/api
        - src/previsio/studies/own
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
        - data/processed/${key}
        - src/previsio/api
        - src/previsio/studies/own
        - src/previsio/models
        - src/previsio/models/statistical
        - src/previsio/models/neural
        - data/predictions/${key}/backtest # for what a sweep chose
      outs:
        - models/${key}
        - data/predictions/${key}/forecast
        - metrics/${key}/forecast.csv: {cache: false}
        - metrics/${key}/figures/forecast
