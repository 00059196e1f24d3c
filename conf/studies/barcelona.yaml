defaults:
  - /sources/barcelona@source
  - /published/barcelona@published
  - _self_

settings: previsio.studies.barcelona.settings.Barcelona
slow_table: paper # the one whose models `make paper MODELS=` chooses among
steps:
  generate: previsio.studies.barcelona.generate.generate
  live: previsio.studies.barcelona.live.fetch
  preprocess: previsio.studies.barcelona.data.preprocess
  features:
    paper: previsio.studies.barcelona.features.build_thesis_table
    backtest: previsio.studies.barcelona.features.build_panel
  explore: previsio.studies.barcelona.explore.explore
  train:
    paper: previsio.studies.barcelona.paper.train
    backtest: previsio.studies.barcelona.backtest.train
  validate:
    paper: previsio.studies.barcelona.paper.validation
    backtest: previsio.studies.barcelona.backtest.validation
  evaluate:
    paper: previsio.studies.barcelona.results.evaluate_paper
    backtest: previsio.studies.barcelona.results.evaluate_backtest
  uncertainty: previsio.studies.barcelona.results.measure_uncertainty
  forecast: previsio.studies.barcelona.forecast.forecast
  figures:
    paper: previsio.studies.barcelona.figures.draw_thesis
    forecast: previsio.studies.barcelona.figures.draw_city
  published:
    paper: previsio.studies.barcelona.figures.published_scores
  report: previsio.studies.barcelona.report.report
  explorer: previsio.studies.barcelona.explorer.build_explorer
