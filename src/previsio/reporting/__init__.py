"""Tables as Markdown and LaTeX, and the HTML page. No training stage imports this."""
