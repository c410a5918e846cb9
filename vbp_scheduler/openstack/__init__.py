"""Read a running cloud and move its servers, through Nova's and Placement's public APIs.

Start with ``snapshot``, which is ``vbp snapshot``, or ``mover``, which is ``vbp apply``. Both read
compute ``nodes``, ask ``mobility`` which servers can be live-migrated, and send through ``api``.
"""
