"""What the stages share: params.yaml, a study's files, and MLflow."""
