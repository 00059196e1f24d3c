"""The one tuner, behind both a model's `search.grid` and its `sweep`."""
