"""The pattern LP of Gilmore and Gomory, which gives the strongest lower bound, and plans from it.

A pattern is one way to fill a host. Equal VMs and equal hosts are merged into kinds, so the LP
grows with the number of flavors and not of VMs. Start with ``pattern_lp``, the column generation,
whose pricing step is ``knapsack``. ``diving`` fixes patterns until the solution is in whole
numbers, and ``rounding`` turns that into VMs on hosts. ``host_selection`` is for unequal costs.
"""
