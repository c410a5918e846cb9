"""The parts of ``mover``.

``identity`` finds the server that a move means, ``order`` says which moves wait for which, and
``checks`` compares a move with the cloud as it is now. ``live`` and ``cold`` carry it out, on the
common steps in ``migration``, and ``blame`` says whose fault a failure was. ``in_flight`` keeps
track of migrations across runs, and ``halt`` of the servers that they damaged. ``ledger`` keeps
the outcomes, ``waiting`` lets several moves be under way, and ``remains`` says what is still on
each host at the end.
"""
