_target_: previsio.models.neural.dropout.McDropout
