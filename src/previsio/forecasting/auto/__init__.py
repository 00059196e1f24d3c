"""The recommended forecaster."""
