# Depends on every study, so a bare `dvc repro` builds them all.
stages:
  check_params:
    cmd: python stages/check_params.py
    deps:
      - params.yaml
      - stages/check_params.py
      - stages/_stage.py
      - conf
      - src/previsio
      - requirements.txt

  own_report:
    foreach: ${own}
    do:
      cmd: python stages/report.py study=${key}
      params:
        - budget
        - own.${key}
      deps:
        - data/predictions/${key}/forecast
        - metrics/${key}/backtest.csv
        - data/processed/${key}
        - metrics/${key}/figures/forecast
        - metrics/${key}/figures/backtest
        - stages/report.py
        - stages/_stage.py
        - conf/config.yaml
        - conf/own_study.yaml
        - src/previsio/studies/own/data.py
        - src/previsio/studies/own/explorer.py
        - src/previsio/studies/own/report.py
        - src/previsio/studies/own/settings.py
        - src/previsio/api
        - src/previsio/reporting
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
        - metrics/${key}/report.md: {cache: false}
        - metrics/${key}/report.html
      metrics:
        - metrics/${key}/headlines.json: {cache: false}

  report:
    cmd: python stages/report.py
    deps:
      - params.yaml
      - data/raw/barcelona/manifest.json
      - data/processed/barcelona/shapes.parquet
      - data/features/barcelona/backtest.parquet
      - data/predictions # those of the studies under `own` too
      - metrics/barcelona/paper.csv
      - metrics/barcelona/backtest.csv
      - metrics/barcelona/backtest_city.csv
      - metrics/barcelona/backtest_by_series.csv
      - metrics/barcelona/forecast.csv
      - metrics/barcelona/drivers.csv
      - metrics/barcelona/quality_events.csv
      - metrics/barcelona/report.md
      - metrics/barcelona/figures
      - data/raw/temperature/manifest.json
      - metrics/temperature/arima.csv
      - metrics/temperature/lstm.csv
      - metrics/temperature/backtest.csv
      - metrics/temperature/report.md
      - metrics/temperature/figures
      - data/raw/activity/manifest.json
      - data/processed/activity
      - metrics/activity/paper.csv
      - metrics/activity/backtest.csv
      - metrics/activity/report.md
      - metrics/activity/figures
      - data/processed/annual
      - metrics/annual/paper.csv
      - metrics/annual/backtest.csv
      - metrics/annual/report.md
      - metrics/annual/figures
      - metrics/budget_paper # `make paper` writes it
      - stages/report.py
      - stages/_stage.py
      - conf/config.yaml
      - conf/own_study.yaml
      - conf/studies/barcelona.yaml
      - src/previsio/studies/barcelona/data
      - src/previsio/studies/barcelona/explorer.py
      - src/previsio/studies/barcelona/settings.py
      - src/previsio/studies/own/data.py
      - src/previsio/studies/own/explorer.py
      - src/previsio/studies/own/settings.py
      - src/previsio/api
      - src/previsio/reporting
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
      - metrics/README.md: {cache: false}
      - metrics/report.html
      - metrics/tables
    metrics:
      - metrics/headlines.json: {cache: false}

plots:
  - metrics/barcelona/backtest_by_step.csv: {template: conf/plots/by_step.json, x: step, y: wape, title: "barcelona: error by lead time"}
  - metrics/temperature/backtest_by_step.csv: {template: conf/plots/by_step.json, x: step, y: rmse, title: "temperature: error by lead time"}
  - metrics/annual/backtest_by_step.csv: {template: conf/plots/by_step.json, x: step, y: mape, title: "annual: error by lead time"}
