_target_: previsio.regressors.lstm.Lstm
