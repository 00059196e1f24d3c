_target_: previsio.models.neural.row_lstm.Lstm
