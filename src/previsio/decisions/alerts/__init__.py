"""What needs attention in the latest data."""
