_target_: previsio.models.statistical.sarima.forecaster.Sarima
