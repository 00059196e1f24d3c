"""What earlier releases need: their import paths, and the models that they stored."""
