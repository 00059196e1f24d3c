"""Seasonal ARIMA by exact maximum likelihood, fast enough to refit at every origin."""
