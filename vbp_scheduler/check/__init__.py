"""Find the settings in nova.conf that silently defeat packing, for ``vbp check``.

Start with ``report``, which lists the checks. Each is a function in ``loading``, ``tuning``,
``limits``, ``priorities``, ``blazar`` or ``host_count``. It takes the options that ``nova_conf``
has read, and yields a ``Finding`` for each fault.
"""
