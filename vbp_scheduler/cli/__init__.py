"""The ``vbp`` command: it reads the arguments, calls the other packages, and prints the result.

Start with ``main``, which lists the subcommands. Each is a module with ``add_arguments`` and
``run``; ``pack`` is a typical one. They share ``arguments`` and ``output``.
"""
