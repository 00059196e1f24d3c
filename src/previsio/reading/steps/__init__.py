"""From rows at whatever times they came to one value for each step."""
