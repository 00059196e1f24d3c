# DVC does not follow imports. Each stage lists the modules that decide its results, and no others.
vars:
  - ../../params.yaml

stages:
  fetch:
    cmd: python stages/fetch.py study=barcelona
    wdir: ../..
    params: [source]
    deps:
      - conf/sources/barcelona.yaml
      - src/previsio/studies/barcelona/generate.py
    outs:
      - data/raw/barcelona

  preprocess:
    cmd: python stages/preprocess.py study=barcelona
    wdir: ../..
    deps:
      - data/raw/barcelona
      - src/previsio/studies/barcelona/raw.py
      - src/previsio/studies/barcelona/snapshot.py
    outs:
      - data/processed/barcelona

  features:
    cmd: python stages/features.py study=barcelona
    wdir: ../..
    params: [barcelona.split]
    deps:
      - data/processed/barcelona
      - src/previsio/studies/barcelona/raw.py
      - src/previsio/studies/barcelona/features.py
    outs:
      - data/features/barcelona/paper.parquet

  explore:
    cmd: python stages/explore.py study=barcelona
    wdir: ../..
    deps:
      - data/features/barcelona/paper.parquet
      - data/processed/barcelona/shapes.parquet
      - conf/published/barcelona.yaml
      - src/previsio/studies/barcelona/explore.py
      - src/previsio/correlation.py
      - src/previsio/figures/canvas.py
      - src/previsio/figures/maps.py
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
        - src/previsio/studies/barcelona/train.py
        - src/previsio/regressors/settings.py
        - src/previsio/regressors/forest.py
        - src/previsio/regressors/search.py
        - src/previsio/regressors/spread.py
        - src/previsio/regressors/skops_file.py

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
        - src/previsio/studies/barcelona/train.py
        - src/previsio/regressors/settings.py
        - src/previsio/regressors/boosting.py
        - src/previsio/regressors/search.py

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
        - src/previsio/studies/barcelona/train.py
        - src/previsio/regressors/settings.py
        - src/previsio/regressors/ensemble.py
        - src/previsio/regressors/boosting.py
        - src/previsio/regressors/spread.py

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
        - src/previsio/studies/barcelona/train.py
        - src/previsio/regressors/settings.py
        - src/previsio/regressors/lstm.py
        - src/previsio/neural/settings.py
        - src/previsio/neural/training.py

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
        - src/previsio/studies/barcelona/train.py
        - src/previsio/regressors/settings.py
        - src/previsio/regressors/dropout.py
        - src/previsio/regressors/lstm.py
        - src/previsio/regressors/spread.py

  uncertainty:
    cmd: python stages/uncertainty.py study=barcelona
    wdir: ../..
    params: [barcelona.models.forest, barcelona.models.ensemble, barcelona.models.dropout]
    deps:
      - data/predictions/barcelona/paper
      - src/previsio/studies/barcelona/uncertainty.py
      - src/previsio/regressors/evaluation.py
      - src/previsio/scores.py
      - src/previsio/figures/canvas.py
      - src/previsio/figures/predictions.py
    outs:
      - metrics/barcelona/uncertainty.csv: {cache: false}
      - metrics/barcelona/figures/uncertainty

  evaluate:
    cmd: python stages/evaluate.py study=barcelona
    wdir: ../..
    params: [barcelona.models]
    deps:
      - data/predictions/barcelona/paper
      - conf/published/barcelona.yaml
      - src/previsio/studies/barcelona/evaluate.py
      - src/previsio/regressors/evaluation.py
      - src/previsio/scores.py
      - src/previsio/effort.py
      - src/previsio/figures/canvas.py
      - src/previsio/figures/predictions.py
    outs:
      - metrics/barcelona/paper.csv: {cache: false}
      - metrics/barcelona/figures/networks

  report:
    cmd: python stages/report.py study=barcelona
    wdir: ../..
    params: [budget, barcelona]
    deps:
      - metrics/barcelona/summary.csv
      - metrics/barcelona/correlations.csv
      - metrics/barcelona/paper.csv
      - metrics/barcelona/uncertainty.csv
      - conf/published/barcelona.yaml
      - src/previsio/studies/barcelona/report.py
      - src/previsio/markdown.py
    outs:
      - metrics/barcelona/report.md: {cache: false}
