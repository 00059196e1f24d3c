# What every entry under `own` in params.yaml shares.
settings: previsio.studies.own.settings.Own
steps:
  preprocess: previsio.studies.own.data.preprocess
  train: previsio.studies.own.backtest.train
  validate: previsio.studies.own.backtest.validation
  evaluate: previsio.studies.own.report.evaluate
  forecast: previsio.studies.own.forecast.forecast
  figures:
    forecast: previsio.studies.own.report.draw_forecast
  report: previsio.studies.own.report.report
  explorer: previsio.studies.own.report.build_explorer
