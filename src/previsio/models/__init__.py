"""Every model. `core` has the two interfaces, the adapter between them and the registry."""
