"""The `Predictor`, the task that it is given, and the result that it gives."""
