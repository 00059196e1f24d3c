"""One package per published study. None imports another, and the core imports none."""
