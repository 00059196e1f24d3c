"""Where data comes from: pinned files and the publishers' services, over one HTTP layer."""
