defaults:
  - /sources/barcelona@source
  - /published/barcelona@published
  - _self_

settings: previsio.studies.barcelona.settings.Barcelona
slow_table: paper # the one whose models `make paper MODELS=` chooses among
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
  validate:
    paper: previsio.studies.barcelona.paper.validation
    backtest: previsio.studies.barcelona.backtest.validation
  evaluate:
    paper: previsio.studies.barcelona.results.paper.evaluate
    backtest: previsio.studies.barcelona.results.backtest.evaluate
  uncertainty: previsio.studies.barcelona.results.uncertainty.measure
  forecast: previsio.studies.barcelona.forecast.forecast
  figures:
    paper: previsio.studies.barcelona.results.runs.draw_thesis
    forecast: previsio.studies.barcelona.results.runs.draw_city
  published:
    paper: previsio.studies.barcelona.results.runs.published
  report: previsio.studies.barcelona.report.report
  explorer: previsio.studies.barcelona.explorer.explorer
