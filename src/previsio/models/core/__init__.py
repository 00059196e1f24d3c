"""The two model interfaces, the adapter between them, and the registry."""
