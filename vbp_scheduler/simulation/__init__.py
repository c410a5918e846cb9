"""Replay a workload under the plugin's ranking, and under the policies that it competes with.

Start at ``replay``, which walks a ``trace`` and asks a policy (``vbp_policy`` or one of the
``baselines``) for each VM's host. The ``outcome`` is judged against the ``bound``.
"""
