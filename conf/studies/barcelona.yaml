defaults:
  - /sources/barcelona@source
  - /published/barcelona@published
  - /models/forest@models.forest
  - /models/xgboost@models.xgboost
  - /models/ensemble@models.ensemble
  - /models/lstm@models.lstm
  - /models/dropout@models.dropout
  - _self_

title: "Barcelona: electricity demand by postal code"
settings: previsio.studies.barcelona.settings.Barcelona
steps:
  generate: previsio.studies.barcelona.generate.generate
  preprocess: previsio.studies.barcelona.snapshot.preprocess
  features:
    paper: previsio.studies.barcelona.features.build
  explore: previsio.studies.barcelona.explore.explore
  train:
    paper: previsio.studies.barcelona.train.train
  uncertainty: previsio.studies.barcelona.uncertainty.measure
  evaluate:
    paper: previsio.studies.barcelona.evaluate.evaluate
  report: previsio.studies.barcelona.report.report
