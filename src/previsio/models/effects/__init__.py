"""What closures, calendar events, covariates and one-off episodes do to a series."""
