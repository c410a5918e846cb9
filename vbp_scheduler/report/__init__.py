"""One self-contained HTML page that draws a result."""
