"""From a file's bytes to a sheet, whose columns can be read as text, numbers or times."""
