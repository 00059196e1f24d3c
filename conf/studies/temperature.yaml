defaults:
  - /sources/temperature@source
  - /published/temperature@published
  - _self_

settings: previsio.studies.temperature.settings.Temperature
steps:
  generate: previsio.studies.temperature.data.generate.generate
  live: previsio.studies.temperature.data.live.fetch
  preprocess: previsio.studies.temperature.data.readings.preprocess
  features: previsio.studies.temperature.data.readings.build
  explore: previsio.studies.temperature.results.explore.explore
  train:
    markov: previsio.studies.temperature.paper.markov.train
    arima: previsio.studies.temperature.paper.arima.train
    lstm: previsio.studies.temperature.paper.lstm.train
    backtest: previsio.studies.temperature.backtest.train
  validate:
    arima: previsio.studies.temperature.rolling.validation
    lstm: previsio.studies.temperature.paper.lstm.validation
    backtest: previsio.studies.temperature.rolling.validation
  evaluate:
    paper: previsio.studies.temperature.results.paper.evaluate
    backtest: previsio.studies.temperature.results.backtest.evaluate
  report: previsio.studies.temperature.report.report
