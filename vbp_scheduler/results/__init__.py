"""What the commands answer: each result is described once, and rendered in any form.

Start with ``description``, which says what a result consists of. ``pack``, ``simulate``,
``consolidate`` and ``capacity`` each describe one, and ``render`` turns any of them into text,
JSON, CSV or an HTML report. To add a figure to every form, add it to its description.
"""
