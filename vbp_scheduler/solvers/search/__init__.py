"""Local search, for problems with too many distinct sizes for the pattern LP.

Start with ``local_search``, which takes a host away and lets its VMs overload the others.
``overload`` then moves and swaps VMs until everything fits again.
"""
