"""Read and write the files of the ``vbp`` command, as an ``inventory.Inventory``.

Start with ``tables``, which reads the hosts and VMs tables. ``forms`` opens a file of any form as
lines of CSV, ``headings`` says what its columns mean, and ``sheet`` splits it. ``amounts``,
``times``, ``states``, ``groups`` and ``costs`` then read the columns of one topic each.
``table_writer`` writes the tables, and ``instances`` reads the literature's benchmark files.
Unusable input raises ``vbp_scheduler.errors.BadInput``.
"""
