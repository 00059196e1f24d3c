"""What a user decides by: the journal of issued forecasts, and alerts."""
