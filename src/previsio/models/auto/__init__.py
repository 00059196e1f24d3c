"""Only the name that the loader script inside an MLflow model of release 0.2 imports."""
