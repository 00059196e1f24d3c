defaults:
  - /sources/activity@source
  - /published/activity@published
  - /models/auto@models.auto
  - /models/baseline@models.baseline
  - /models/framework@models.framework
  - /models/aggregate@models.network
  - _self_

title: "Activity: a population's next two hours"
settings: previsio.studies.activity.settings.Activity
steps:
  generate: previsio.studies.activity.data.generate.generate
  preprocess: previsio.studies.activity.data.readings.preprocess
  features: previsio.studies.activity.data.cohort.build
  train:
    paper: previsio.studies.activity.paper.train.train
    backtest: previsio.studies.activity.backtest.train
  validate:
    paper: previsio.studies.activity.validation.paper
    backtest: previsio.studies.activity.validation.backtest
  evaluate:
    paper: previsio.studies.activity.results.paper.evaluate
    backtest: previsio.studies.activity.backtest.evaluate
  report: previsio.studies.activity.report.report
