"""`auto`: which models run, and how their forecasts are combined."""
