defaults:
  - /sources/activity@source
  - /published/activity@published
  - _self_

settings: previsio.studies.activity.settings.Activity
slow_table: paper # the one whose models `make paper MODELS=` chooses among
steps:
  generate: previsio.studies.activity.generate.generate
  preprocess: previsio.studies.activity.data.preprocess
  features: previsio.studies.activity.data.build_features
  explore: previsio.studies.activity.explore.explore
  train:
    paper: previsio.studies.activity.paper.train
    backtest: previsio.studies.activity.backtest.train
  validate:
    paper: previsio.studies.activity.paper.validation
    backtest: previsio.studies.activity.backtest.validation
  evaluate:
    paper: previsio.studies.activity.results.evaluate_paper
    backtest: previsio.studies.activity.results.evaluate_backtest
  figures:
    paper: previsio.studies.activity.figures.draw
  published:
    paper: previsio.studies.activity.figures.published_scores
  report: previsio.studies.activity.report.report
