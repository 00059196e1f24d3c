"""Training the thesis's models, by its own protocol."""
