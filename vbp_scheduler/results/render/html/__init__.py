"""One self-contained HTML page that draws a result, for ``--report``.

Start with ``page``, which puts the other modules' parts together.
"""
