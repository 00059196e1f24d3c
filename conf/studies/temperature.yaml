defaults:
  - /sources/temperature@source
  - /published/temperature@published
  - _self_

settings: previsio.studies.temperature.settings.Temperature
slow_table: lstm # the one whose models `make paper MODELS=` chooses among
steps:
  generate: previsio.studies.temperature.generate.generate
  live: previsio.studies.temperature.data.fetch
  preprocess: previsio.studies.temperature.data.preprocess
  features: previsio.studies.temperature.data.build_features
  explore: previsio.studies.temperature.explore.explore
  train:
    markov: previsio.studies.temperature.markov.train
    arima: previsio.studies.temperature.arima.train
    lstm: previsio.studies.temperature.lstm.train
    backtest: previsio.studies.temperature.backtest.train
  validate:
    arima: previsio.studies.temperature.protocol.validation
    lstm: previsio.studies.temperature.lstm.validation
    backtest: previsio.studies.temperature.protocol.validation
  evaluate:
    paper: previsio.studies.temperature.results.evaluate_paper
    backtest: previsio.studies.temperature.results.evaluate_backtest
  figures:
    markov: previsio.studies.temperature.figures.draw_markov
    arima: previsio.studies.temperature.figures.draw_arima
    lstm: previsio.studies.temperature.figures.draw_lstm
  published:
    markov: previsio.studies.temperature.figures.published_markov
    arima: previsio.studies.temperature.figures.published_arima
    lstm: previsio.studies.temperature.figures.published_lstm
  report: previsio.studies.temperature.report.report
