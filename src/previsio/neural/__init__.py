"""The torch training loop that every network shares."""
