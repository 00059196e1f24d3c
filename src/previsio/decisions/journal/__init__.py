"""The journal: each forecast as it was issued, and its scores once the outcomes have come."""
