_target_: previsio.models.tabular.boosting.XGBoost
