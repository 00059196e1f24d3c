"""Series on a regular time grid: the panel, its frequency, calendars and data quality."""
