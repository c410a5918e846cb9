"""The parts of ``mover``.

``identity`` finds the server that a move means, ``order`` says which moves wait for which,
``checks`` compares a move with the cloud as it is now, and ``migration`` carries it out.
``ledger`` keeps the outcomes, ``waiting`` lets several moves be under way, and ``remains`` has the
last look at each host.
"""
