"""Models that users write themselves, or take from another library."""
