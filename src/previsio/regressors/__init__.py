"""Models of a table of rows: the kind a study scores on a shuffled split."""
