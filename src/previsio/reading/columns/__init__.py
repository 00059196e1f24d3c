"""Which of a sheet's columns hold the times, the series and the values."""
