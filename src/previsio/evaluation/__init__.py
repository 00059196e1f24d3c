"""Backtests, the calibration of intervals, scores and leaderboards."""
