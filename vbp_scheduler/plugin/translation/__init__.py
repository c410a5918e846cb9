"""From Nova's and Placement's objects to the ranking's arrays. Nothing here does I/O.

Start at ``view``, which puts the other modules' parts together for one request.
"""
