_target_: previsio.models.auto.model.Auto
