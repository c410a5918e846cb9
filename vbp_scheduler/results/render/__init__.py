"""Render any result: ``as_text`` for a terminal, ``as_data`` for programs, ``html`` as a report."""
