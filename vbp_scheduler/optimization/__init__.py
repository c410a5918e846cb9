"""Keep a cloud packed, and its idle hosts off: the decisions of ``vbp optimize``.

They know nothing of Nova and read no clock, so the live ``service`` and ``vbp simulate`` drive the
same code. There are three, from the most frequent to the rarest:

- A *check* wakes hosts when room runs short (``parking.to_wake``).
- A *review* chooses the standby hosts for failover (``reserve``), and parks the idle hosts that
  are not needed (``parking.to_park``).
- A *round* moves VMs off hot hosts (``relieving``) and then empties hosts (``draining``), within
  its ``scope``.

Start with ``rounds`` and ``parking``. Both ask the ``history`` how the load has behaved lately.
``kept_on`` applies a review's rules to a plan, for its headline.
"""
