"""The results as one HTML page, and their tables as Markdown and LaTeX."""
