"""Find the settings in nova.conf that silently defeat packing, for ``vbp check``.

Start with ``report``, which lists the checks. Each is a function in ``wiring``, ``tuning``,
``intentions`` or ``host_count`` that takes the options read by ``nova_conf`` and yields a
``Finding`` for each fault.
"""
