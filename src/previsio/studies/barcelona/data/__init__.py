"""From the raw files to the tables that the study's models read."""
