"""`additive`: a penalised regression for each series, and a level from its latest values."""
