"""What was saved since a date, against what the time before would have used in that weather."""
