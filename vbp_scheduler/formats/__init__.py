"""Read and write the files of the ``vbp`` command, as an ``inventory.Inventory``.

Start with ``tables``, which reads the hosts and VMs tables: ``text`` decodes a file, ``sheet``
splits it, and ``columns`` says what its headings mean. ``table_writer`` writes them, and
``instances`` reads the literature's benchmark files. Unusable input raises ``errors.BadInput``.
"""
