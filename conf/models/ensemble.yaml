_target_: previsio.regressors.ensemble.Ensemble
