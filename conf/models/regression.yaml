_target_: previsio.studies.annual.forecaster.DriverForecaster
