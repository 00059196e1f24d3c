"""`forecast`, `backtest` and `savings`: a table in, and a result and its files out."""
