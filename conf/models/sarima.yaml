_target_: previsio.sarima.forecaster.Sarima
