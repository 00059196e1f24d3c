defaults:
  - /sources/annual@source
  - /published/annual@published
  - _self_

settings: previsio.studies.annual.settings.Annual
steps:
  generate: previsio.studies.annual.generate.generate
  live: previsio.studies.annual.data.fetch
  preprocess: previsio.studies.annual.data.preprocess
  explore: previsio.studies.annual.explore.explore
  train:
    paper: previsio.studies.annual.paper.train
    backtest: previsio.studies.annual.backtest.train
  validate:
    paper: previsio.studies.annual.paper.validation
    backtest: previsio.studies.annual.backtest.validation
  evaluate:
    paper: previsio.studies.annual.results.evaluate_paper
    backtest: previsio.studies.annual.results.evaluate_backtest
  forecast: previsio.studies.annual.forecast.forecast
  figures:
    paper: previsio.studies.annual.figures.draw_fit
    forecast: previsio.studies.annual.figures.draw_scenario
  published:
    paper: previsio.studies.annual.figures.published_scores
  report: previsio.studies.annual.report.report
