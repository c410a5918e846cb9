"""Estimate the value of a host's free room to the VMs that are likely to come.

Start at ``forecast``. It solves the pattern LP for the recent ``mix`` of flavors, simplified to a
few ``items``, and tabulates the resulting ``values`` on a ``grid``. ``pricing`` caches them.
``large_flavors`` adds a price for room that is running out.
"""
