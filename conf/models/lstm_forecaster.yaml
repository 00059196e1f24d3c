_target_: previsio.models.neural.forecaster.LstmForecaster
