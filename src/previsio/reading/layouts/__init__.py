"""Tables that are not one row for each time, reshaped so that they are."""
