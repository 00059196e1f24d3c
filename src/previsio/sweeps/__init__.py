"""Trying values of a model's settings on validation data."""
