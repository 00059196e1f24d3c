_target_: previsio.forecasting.auto.model.Auto
