_target_: previsio.regressors.forest.Forest
