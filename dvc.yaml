# Depends on every study, so a bare `dvc repro` builds them all.
stages:
  report:
    cmd: python stages/report.py
    deps:
      - params.yaml
      - src/previsio/summary.py
      - data/raw/barcelona
      - metrics/barcelona/report.md
    outs:
      - metrics/README.md: {cache: false}
