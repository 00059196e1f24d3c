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
        - stages/preprocess.py
        - stages/_stage.py
        - conf/config.yaml
        - conf/own_study.yaml
        - src/previsio/studies/own/data.py
        - src/previsio/studies/own/settings.py
        - src/previsio/api
        - src/previsio/pipeline
        - src/previsio/sources
        - src/previsio/evaluation
        - src/previsio/models/baselines.py
        - src/previsio/models/core
        - src/previsio/reading
        - src/previsio/series
        - src/previsio/tuning
        - src/previsio/runtime
        - requirements.txt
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
        - my_models
        - data/processed/${key}
        - stages/train.py
        - stages/_stage.py
        - conf/config.yaml
        - conf/own_study.yaml
        - src/previsio/studies/own/backtest.py
        - src/previsio/studies/own/data.py
        - src/previsio/studies/own/settings.py
        - src/previsio/api
        - src/previsio/pipeline
        - src/previsio/figures
        - src/previsio/sources
        - src/previsio/evaluation
        - src/previsio/models
        - src/previsio/reading
        - src/previsio/series
        - src/previsio/tuning
        - src/previsio/runtime
        - requirements.txt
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
        - stages/evaluate.py
        - stages/_stage.py
        - conf/config.yaml
        - conf/own_study.yaml
        - src/previsio/studies/own/data.py
        - src/previsio/studies/own/results.py
        - src/previsio/studies/own/settings.py
        - src/previsio/api
        - src/previsio/reporting
        - src/previsio/pipeline
        - src/previsio/figures
        - src/previsio/sources
        - src/previsio/evaluation
        - src/previsio/models/baselines.py
        - src/previsio/models/core
        - src/previsio/reading
        - src/previsio/series
        - src/previsio/tuning
        - src/previsio/runtime
        - requirements.txt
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
        - my_models
        - data/processed/${key}
        - data/predictions/${key}/backtest # for what a sweep chose
        - stages/forecast.py
        - stages/_stage.py
        - conf/config.yaml
        - conf/own_study.yaml
        - src/previsio/studies/own/data.py
        - src/previsio/studies/own/forecast.py
        - src/previsio/studies/own/settings.py
        - src/previsio/api
        - src/previsio/pipeline
        - src/previsio/figures
        - src/previsio/sources
        - src/previsio/evaluation
        - src/previsio/models
        - src/previsio/reading
        - src/previsio/series
        - src/previsio/tuning
        - src/previsio/runtime
        - requirements.txt
      outs:
        - models/${key}
        - data/predictions/${key}/forecast
        - metrics/${key}/forecast.csv: {cache: false}
        - metrics/${key}/drivers.csv: {cache: false}
        - metrics/${key}/figures/forecast
