_target_: previsio.forecasting.baselines.Baseline
