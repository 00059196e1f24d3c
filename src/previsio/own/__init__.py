"""Forecasting a user's own table."""
