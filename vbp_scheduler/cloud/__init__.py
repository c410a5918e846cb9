"""A cloud's hosts and VMs, and the rules about which VM may go where.

The ``inventory`` is what a file or a snapshot says. Start with ``state.Cloud``, which adds who is
where now and asks the ``rules``; the ``builder`` turns their answers into a problem for a solver.
``pack``, ``repacking``, ``plan_check`` and ``explain`` are short programs on top of it.

Throughout, a VM or a host is its index in the inventory. ``host_of`` is an array with each VM's
host, and to *flag* is to return an array of booleans. VMs of one *kind* are interchangeable.
"""
