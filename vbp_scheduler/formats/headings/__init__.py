"""Decide what each column of a table means.

The first of these that knows a heading decides: a ``--column`` option (``mapping``), another
program's export that is recognised as a whole (``exports``), our own headings
(``formats.columns``), and the ``aliases`` for them. Start with ``header``, which applies that
order. ``formats.ignored`` warns of the remaining columns.
"""
