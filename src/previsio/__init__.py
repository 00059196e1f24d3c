"""Reproducible forecasting: published studies rebuilt, then tested on the future."""
