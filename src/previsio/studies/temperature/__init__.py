"""The next hours' temperature at a mountain station (P. Rodrigo Parés, 2025)."""
