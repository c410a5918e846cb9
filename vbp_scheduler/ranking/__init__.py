"""Turn hosts, pending instances and the recent flavor mix into an order of hosts. No Nova here.

Start at ``request``: one request's course from its plan through each claim, which the plugin and
the simulator both drive. It is given a ``view`` of the cloud, states it as a ``batch``, and asks
the ``ranker``, which places the batch by ``prices`` or by a solver. Instances that need NUMA cells
or PCI devices go by ``request_in_turn`` instead.
"""
