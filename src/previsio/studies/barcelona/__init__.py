"""Electricity demand of Barcelona by postal code (A. Francia Albert, 2025)."""
