"""Forecasting any panel of series at a regular frequency, and testing it on the future."""
