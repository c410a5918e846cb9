"""Everything that the plugin reads: Placement, Nova's databases and the scheduler's stack frame.

Start at ``inputs``, which gathers the reads for one request and limits their time with ``threads``.
``request_spec``, ``candidates``, ``providers`` and ``hardware`` parse what has been read.
"""
