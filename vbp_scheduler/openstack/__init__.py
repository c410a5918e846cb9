"""A running cloud, through OpenStack's public APIs.

- ``snapshot`` turns it into tables, with the ``restrictions`` on where Nova would let a server go.
- ``apply`` carries out a plan's moves.
- ``power`` parks and wakes hosts.

All three build on the modules beside them. ``api`` sends the requests; ``nodes``, ``providers``
and ``servers`` each read one list; ``occupancy`` checks those lists against each other; and
``notes`` holds what vbp stores in Nova.
"""
