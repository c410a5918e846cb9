"""Read a running cloud and move its servers, through OpenStack's public APIs.

Start with ``snapshot``, which is ``vbp snapshot``, or ``mover``, which is ``vbp apply``.

``api`` sends the requests, and ``nodes``, ``providers`` and ``servers`` each read one list.
``census`` checks those lists against each other. ``rules`` says where Nova would let a server go,
``history`` reads past servers, and ``moving`` has the parts of one move.
"""
