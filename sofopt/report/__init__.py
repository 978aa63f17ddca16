"""Show a result: described once as tables, then rendered for a terminal, Jupyter or a browser."""
