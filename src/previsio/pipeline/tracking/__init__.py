"""What a run produced, and how it reaches MLflow."""
