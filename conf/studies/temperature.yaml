defaults:
  - /sources/temperature@source
  - /published/temperature@published
  - _self_

settings: previsio.studies.temperature.settings.Temperature
slow_table: lstm # the one whose models `make paper MODELS=` chooses among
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
  figures:
    markov: previsio.studies.temperature.results.markov.draw
    arima: previsio.studies.temperature.results.runs.draw_arima
    lstm: previsio.studies.temperature.results.runs.draw_lstm
  published:
    markov: previsio.studies.temperature.results.runs.published_markov
    arima: previsio.studies.temperature.results.runs.published_arima
    lstm: previsio.studies.temperature.results.runs.published_lstm
  report: previsio.studies.temperature.report.report
