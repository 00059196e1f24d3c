"""The tables and reports of the studies, and what their runs show in MLflow."""
