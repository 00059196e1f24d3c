"""Stored results as tables, Markdown, LaTeX and HTML. No training stage imports this."""
