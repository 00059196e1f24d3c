"""Which code each stage runs. DVC does not follow imports, so it is given a checksum of it."""
