"""One self-contained HTML page that draws a result, for ``--report``.

Start with ``content``, which a command fills in. ``page`` renders it from the other modules' parts.
"""
