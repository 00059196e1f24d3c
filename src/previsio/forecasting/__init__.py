"""Import paths of release 0.1, which stored MLflow models and users' forecasters still use."""
