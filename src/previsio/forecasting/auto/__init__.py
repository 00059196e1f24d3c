"""Only the names that the loader script inside an MLflow model of release 0.1 imports."""
