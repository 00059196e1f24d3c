_target_: previsio.models.tabular.ensemble.Ensemble
