"""The ``vbp`` command: its options, and how it prints what the other packages compute.

Start with ``main``, which lists the subcommands. Each is a module with ``add_arguments`` and
``run``; ``pack`` is a typical one. They share ``arguments`` and ``output``.
"""
