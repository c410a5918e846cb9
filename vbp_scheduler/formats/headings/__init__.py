"""Decide what each column of a table means.

A heading is, in this order: what ``--column`` says (``mapping``); a column of an export that is
known as a whole (``exports``); one of our own names (``formats.columns``); or another name for one
(``aliases``). Start with ``header``, which applies them. ``ignored`` judges what is left over.
"""
