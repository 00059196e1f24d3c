"""Imported by the loader script inside an MLflow model of release 0.1."""

from previsio.predictor.migrations import OldMlflowModel

load_auto = OldMlflowModel.load
