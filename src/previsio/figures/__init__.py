"""Figures that any study can draw."""
