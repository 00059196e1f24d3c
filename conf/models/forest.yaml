_target_: previsio.models.tabular.forest.Forest
