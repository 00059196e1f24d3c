_target_: previsio.neural.forecaster.LstmForecaster
