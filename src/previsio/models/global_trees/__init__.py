"""The global model, which learns from all series at once."""
