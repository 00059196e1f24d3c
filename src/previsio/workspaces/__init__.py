"""The pipeline in another folder: a user's workspace, or the demo."""
