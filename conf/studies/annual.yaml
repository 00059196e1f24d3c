defaults:
  - /sources/annual@source
  - /published/annual@published
  - _self_

settings: previsio.studies.annual.settings.Annual
steps:
  generate: previsio.studies.annual.data.generate.generate
  live: previsio.studies.annual.data.live.fetch
  preprocess: previsio.studies.annual.data.demand.preprocess
  explore: previsio.studies.annual.results.explore.explore
  train:
    paper: previsio.studies.annual.paper.train
    backtest: previsio.studies.annual.backtest.train
  validate:
    paper: previsio.studies.annual.paper.validation
    backtest: previsio.studies.annual.backtest.validation
  evaluate:
    paper: previsio.studies.annual.results.paper.evaluate
    backtest: previsio.studies.annual.results.backtest.evaluate
  forecast: previsio.studies.annual.forecast.forecast
  figures:
    paper: previsio.studies.annual.results.runs.draw_fit
    forecast: previsio.studies.annual.results.runs.draw_scenario
  published:
    paper: previsio.studies.annual.results.runs.published
  report: previsio.studies.annual.report.report
