"""Log in as Watcher does for Nova, whichever release it is.

=========  ====================  =======================  ====================
Watcher    its client for Nova   Nova's options           Placement's address
=========  ====================  =======================  ====================
14 and 15  novaclient            ``[nova_client]``        the catalog
16         openstacksdk          ``[nova]``               the catalog
17         openstacksdk          ``[nova]``               also ``[placement]``
=========  ====================  =======================  ====================
"""

from __future__ import annotations

from typing import Any

import openstack.connection
from oslo_config import cfg


def connect(nova_helper: Any, conf: cfg.ConfigOpts) -> openstack.connection.Connection:
    """Share the session of a ``NovaHelper``. Its own connection would not reach Glance."""
    if not hasattr(nova_helper, "connection"):
        return openstack.connection.Connection(
            session=nova_helper.osc.session,
            interface=conf.nova_client.endpoint_type.removesuffix("URL"),
            region_name=conf.nova_client.region_name,
        )
    placement_url = conf.placement.endpoint_override if "placement" in conf else None
    return openstack.connection.Connection(
        session=nova_helper.connection.session,
        interface=conf.nova.valid_interfaces or conf.nova.interface,
        region_name=conf.nova.region_name,
        compute_endpoint_override=conf.nova.endpoint_override,
        placement_endpoint_override=placement_url,
    )
