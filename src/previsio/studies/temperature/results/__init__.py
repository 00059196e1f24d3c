"""The study's tables and figures, from its data and stored predictions."""
