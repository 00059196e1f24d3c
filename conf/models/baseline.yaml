_target_: previsio.models.baselines.Baseline
