"""Read and write the files of the ``vbp`` command, as an ``inventory.Inventory``.

Start with ``tables``, which reads the hosts table and the VMs table. Each goes through these steps:

* ``forms`` opens a file of any form (CSV, JSON, a workbook) as lines of CSV.
* ``headings`` finds the header and decides what each column means.
* ``sheet`` splits the lines into columns of text.
* ``parsed_table`` drops a row of ``totals``, parses the sizes and expands ``count``.
* ``alias_checks`` drops the columns whose meaning was guessed wrongly.
* ``amounts``, ``times``, ``states``, ``groups``, ``costs``, ``cpu_columns``, ``cluster_rules`` and
  ``failure_domains`` read the columns of one topic each.
* ``oddities`` warns of what the finished inventory shows, such as hosts over capacity.

A column's *key* is what it is read as: a field such as "zone", or a resource class such as "VCPU".
An *alias* is another program's heading for one of our columns.

``load_table`` reads measured load, ``table_writer`` writes the tables, and ``benchmark_files``
reads the literature's files. Unusable input raises ``vbp_scheduler.errors.BadInput``.
"""
