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
      outs:
        - metrics/${key}/report.md: {cache: false}

  report:
    cmd: python stages/report.py
    deps:
      - params.yaml
      - src/previsio/summary.py
      - data/raw/barcelona
      - metrics/barcelona/report.md
      - data/raw/temperature
      - metrics/temperature/report.md
      - data/raw/activity
      - metrics/activity/report.md
      - data/raw/annual
      - metrics/annual/report.md
    outs:
      - metrics/README.md: {cache: false}
