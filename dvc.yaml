# The stages from fetch to evaluate are in pipelines/<study>/dvc.yaml: barcelona, temperature, activity,
# annual, and own for your files. docs/experiments.md shows their graph, and `dvc dag` prints it.
# This file has the stages of the whole project. The last depends on every study, so a bare `dvc repro` builds them all.
stages:
  # DVC does not follow imports. This writes a checksum of the code that each stage runs, without its comments.
  library:
    cmd: python stages/library.py
    deps: [src/previsio, stages, conf, my_models, requirements.txt, params.yaml]
    outs: [data/library]

  check_params:
    cmd: python stages/check_params.py
    deps: [data/library/check_params.txt, params.yaml]

  own_report:
    foreach: ${own}
    do:
      cmd: python stages/report.py study=${key}
      params:
        - budget
        - own.${key}
      deps:
        - data/library/own_report.txt
        - data/predictions/${key}/forecast
        - data/processed/${key}
        - metrics/${key}/backtest.csv
        - metrics/${key}/figures
      outs:
        - metrics/${key}/report.md: {cache: false}
        - metrics/${key}/report.html
        - data/reports/${key}.txt
      metrics:
        - metrics/${key}/headlines.json: {cache: false}

  report:
    cmd: python stages/report.py
    deps:
      - data/library/report.txt
      - params.yaml
      - data/predictions
      - data/reports # a checksum, for each study, of all that its own report stage lists
      - metrics/budget_paper # `make paper` writes it
    outs:
      - metrics/README.md: {cache: false}
      - metrics/headlines.json: {cache: false}
      - metrics/report.html
      - metrics/reproduction: {cache: false} # each verdict, and the plot of the seeds
      - metrics/tables

plots:
  - metrics/barcelona/backtest_by_step.csv: {template: conf/plots/by_step.json, x: step, y: wape, title: "barcelona: error by lead time"}
  - metrics/temperature/backtest_by_step.csv: {template: conf/plots/by_step.json, x: step, y: rmse, title: "temperature: error by lead time"}
  - metrics/annual/backtest_by_step.csv: {template: conf/plots/by_step.json, x: step, y: mape, title: "annual: error by lead time"}
