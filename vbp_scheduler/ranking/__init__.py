"""Order hosts for a request, given the pending instances and the recent mix of flavors.

This package does not import Nova: the plugin and the simulator both drive it. A request passes
through these modules:

* ``view`` holds what the request knows of the cloud.
* ``dispatch`` starts a ``request``, or an ``arrival_request`` that chooses in ``arrival_order``.
* ``request`` plans the request's instances, orders the hosts for each, and follows its claims.
* ``batch`` states the request and the other pending instances as one packing problem.
* ``ranker`` solves that problem, with a solver or by giving each VM the host of least ``loss``.

A loss is what placing a VM on a host costs. Its parts come from ``prices`` (the use that future VMs
could make of the room, and room for large flavors that is running out) and ``turnover`` (letting
hosts drain). The operator's ``limits`` and other ``preferences`` come before the loss,
and ``reasons`` puts the outcome in words.

A host is *opened* when it gets its first VM. A *tier* is a whole number for each host: a host with
a lower tier is preferred, however well the other would pack.
"""
