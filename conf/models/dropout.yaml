_target_: previsio.regressors.dropout.McDropout
