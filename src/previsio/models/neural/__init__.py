"""The networks, and the torch training loop that they share."""
