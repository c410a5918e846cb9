"""``vbp optimize`` on a real cloud. All its state is in Nova, so it can be killed at any moment.

Start with ``loop``. Its checks keep ``watch`` on the servers' ``activity``, and never wait for
anything slow: a ``review`` and a round of ``migrations`` run in threads, as does each host that the
``switchboard`` parks or hands to ``waking``, and the ``bookkeeping`` on those hosts. All of them
write to the ``journal``, which ``metrics`` serves. ``preview`` is the dry run.
"""
