"""Carry out a plan's moves on a cloud. Start with ``mover``, which runs these steps for each.

1. ``plan_file`` reads the plan, and ``identity`` finds the server that a move means.
2. ``order`` says which moves must come first.
3. ``preflight`` compares the move with the cloud as it is now.
4. ``live`` or ``cold`` migrates the server, on the common steps in ``migration``. ``in_flight``
   notes that in Nova, so that a later run can finish it. ``hypervisor`` asks a host directly.
5. After a failure, ``blame`` says whose fault it was. If it damaged the server, ``halt`` stops
   all further migrations.
6. ``outcomes`` records how the move ended.

``waiting`` lets several moves be under way at once. At the end, ``remains`` says what is still on
each host that was to be emptied.
"""
