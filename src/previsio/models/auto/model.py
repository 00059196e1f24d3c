"""Imported by the loader script inside an MLflow model of release 0.2."""

from pkgutil import resolve_name

# By name, as `predictor` is a layer above `models`. Nothing in the library imports this module.
Auto = resolve_name("previsio.predictor.migrations:OldMlflowModel")
