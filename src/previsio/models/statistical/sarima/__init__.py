"""Seasonal ARIMA, fast enough to estimate again at every origin."""
