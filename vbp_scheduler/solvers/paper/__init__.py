"""The algorithms of "Optimal Placement Algorithms for Virtual Machines" (Bellur and others).

In that paper, a VM is a *vector* i and a host is a *bin* j, with a variable x_ij for each pair.
Numbers such as (2) are those of its equations. Start with ``assignment_rows``, the constraints that
all share. ``ilp`` solves them in integers. ``packing_vectors`` and ``quadratic`` round solutions of
their linear ``relaxation``.
"""
