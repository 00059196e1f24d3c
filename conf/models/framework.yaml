_target_: previsio.models.neural.relu_lstm.Framework
