"""Clients of the publishers' open-data services."""
