# Depends on every study, so a bare `dvc repro` builds them all.
stages:
  own_report:
    foreach: ${own}
    do:
      cmd: python stages/report.py study=${key}
      deps:
        - data/predictions/${key}/forecast
        - metrics/${key}/backtest.csv
        - src/previsio/studies/own/steps.py
        - src/previsio/reporting/page
      outs:
        - metrics/${key}/report.md: {cache: false}
        - metrics/${key}/report.html
      metrics:
        - metrics/${key}/headlines.json: {cache: false}

  report:
    cmd: python stages/report.py
    deps:
      - params.yaml
      - src/previsio/reporting/summary.py
      - src/previsio/reporting/page
      - src/previsio/studies/barcelona/explorer.py
      - data/raw/barcelona
      - data/predictions/barcelona/forecast
      - data/predictions/barcelona/backtest
      - metrics/barcelona/figures
      - metrics/barcelona/report.md
      - data/raw/temperature
      - metrics/temperature/report.md
      - metrics/temperature/figures
      - data/raw/activity
      - metrics/activity/report.md
      - metrics/activity/figures
      - data/raw/annual
      - metrics/annual/report.md
      - metrics/annual/figures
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
