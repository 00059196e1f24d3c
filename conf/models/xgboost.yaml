_target_: previsio.regressors.boosting.XGBoost
