"""Each forecast as it was issued, and how it did."""
