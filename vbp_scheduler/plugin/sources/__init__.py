"""The plugin's reads: Placement, Nova's databases and the scheduler's stack frame.

Start at ``inputs``, which gathers them for one request, on ``threads`` that bound their time.
"""
