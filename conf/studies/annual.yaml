defaults:
  - /sources/annual@source
  - /published/annual@published
  - /models/auto@models.auto
  - /models/baseline@models.baseline
  - /models/regression@models.regression
  - _self_

title: "Annual: long-term electricity demand"
settings: previsio.studies.annual.settings.Annual
steps:
  generate: previsio.studies.annual.data.generate.generate
  live: previsio.studies.annual.data.live.fetch
  preprocess: previsio.studies.annual.data.regions.preprocess
  explore: previsio.studies.annual.results.explore.explore
  train:
    paper: previsio.studies.annual.paper.train
    backtest: previsio.studies.annual.backtest.train
  validate:
    paper: previsio.studies.annual.validation.paper
    backtest: previsio.studies.annual.validation.backtest
  evaluate:
    paper: previsio.studies.annual.paper.evaluate
    backtest: previsio.studies.annual.backtest.evaluate
  forecast: previsio.studies.annual.forecast.forecast
  report: previsio.studies.annual.report.report
