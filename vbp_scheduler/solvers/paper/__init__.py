"""The paper's algorithms, on a variable x_ij for each VM (vector) i and host (bin) j.

Start with ``assignment_rows``, the constraints that all share. ``ilp`` solves them in integers.
``packing_vectors`` and ``quadratic`` round solutions of their linear ``relaxation``.
Numbers such as (2) are those of the paper's equations.
"""
