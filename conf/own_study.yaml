# What every entry under `own` in params.yaml shares.
defaults:
  - /models/auto@models.auto
  - /models/sarima@models.sarima
  - /models/lstm_forecaster@models.lstm
  - _self_

settings: previsio.studies.own.settings.Own
published: {}
steps:
  preprocess: previsio.studies.own.steps.preprocess
  train: previsio.studies.own.steps.train
  validate: previsio.studies.own.steps.validate
  evaluate: previsio.studies.own.steps.evaluate
  forecast: previsio.studies.own.steps.forecast
  report: previsio.studies.own.steps.report
