defaults:
  - /sources/barcelona@source
  - /published/barcelona@published
  - /models/forest@models.forest
  - /models/xgboost@models.xgboost
  - /models/ensemble@models.ensemble
  - /models/lstm@models.lstm
  - /models/dropout@models.dropout
  - /models/auto@models.auto
  - /models/baseline@models.baseline
  - /models/thesis@models.thesis
  - _self_

title: "Barcelona: electricity demand by postal code"
settings: previsio.studies.barcelona.settings.Barcelona
steps:
  generate: previsio.studies.barcelona.data.generate.generate
  live: previsio.studies.barcelona.data.live.fetch
  preprocess: previsio.studies.barcelona.data.preprocess.preprocess
  features:
    paper: previsio.studies.barcelona.data.features.build
    backtest: previsio.studies.barcelona.data.panel.build
  explore: previsio.studies.barcelona.results.explore.explore
  train:
    paper: previsio.studies.barcelona.paper.train
    backtest: previsio.studies.barcelona.backtest.train
  uncertainty: previsio.studies.barcelona.results.uncertainty.measure
  validate:
    paper: previsio.studies.barcelona.validation.paper
    backtest: previsio.studies.barcelona.validation.backtest
  evaluate:
    paper: previsio.studies.barcelona.results.paper.evaluate
    backtest: previsio.studies.barcelona.backtest.evaluate
  forecast: previsio.studies.barcelona.forecast.forecast
  report: previsio.studies.barcelona.report.report
  explorer: previsio.studies.barcelona.explorer.explorer
