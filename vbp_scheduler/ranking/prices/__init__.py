"""What a host's free space is worth to the VMs that are likely to come.

Start at ``forecast``, which solves the pattern LP over the recent flavor ``mix`` and tabulates
the ``values`` on a ``grid``. ``pricing`` decides when to do that again.
"""
