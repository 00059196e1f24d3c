"""A step of training the row network, compiled. On small batches, torch is mostly overhead."""
