defaults:
  - /sources/activity@source
  - /published/activity@published
  - _self_

settings: previsio.studies.activity.settings.Activity
slow_table: paper # the one whose models `make paper MODELS=` chooses among
steps:
  generate: previsio.studies.activity.data.generate.generate
  preprocess: previsio.studies.activity.data.readings.preprocess
  features: previsio.studies.activity.data.cohort.build
  explore: previsio.studies.activity.results.explore.explore
  train:
    paper: previsio.studies.activity.paper.train.train
    backtest: previsio.studies.activity.backtest.train
  validate:
    paper: previsio.studies.activity.paper.train.validation
    backtest: previsio.studies.activity.backtest.validation
  evaluate:
    paper: previsio.studies.activity.results.paper.evaluate
    backtest: previsio.studies.activity.results.backtest.evaluate
  figures:
    paper: previsio.studies.activity.results.runs.draw
  published:
    paper: previsio.studies.activity.results.runs.published
  report: previsio.studies.activity.report.report
