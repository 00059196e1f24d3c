defaults:
  - /sources/temperature@source
  - /published/temperature@published
  - /models/auto@models.auto
  - /models/baseline@models.baseline
  - /models/sarima@models.sarima
  - /models/lstm_forecaster@models.lstm
  - _self_

title: "Temperature: the next hours at a mountain station"
settings: previsio.studies.temperature.settings.Temperature
steps:
  generate: previsio.studies.temperature.generate.generate
  live: previsio.studies.temperature.live.fetch
  preprocess: previsio.studies.temperature.readings.preprocess
  features: previsio.studies.temperature.readings.build
  explore: previsio.studies.temperature.explore.explore
  train:
    markov: previsio.studies.temperature.markov.train
    arima: previsio.studies.temperature.arima.train
    lstm: previsio.studies.temperature.lstm.train
    backtest: previsio.studies.temperature.backtest.train
  validate:
    arima: previsio.studies.temperature.validation.arima
    lstm: previsio.studies.temperature.lstm.validation
    backtest: previsio.studies.temperature.validation.backtest
  evaluate:
    paper: previsio.studies.temperature.evaluate.evaluate
    backtest: previsio.studies.temperature.backtest.evaluate
  report: previsio.studies.temperature.report.report
