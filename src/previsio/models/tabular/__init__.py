"""Forests and boosted trees on a table of rows."""
