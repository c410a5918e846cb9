"""Put a test's hosts in racks."""

import dataclasses


def in_racks(inventory, racks, name="rack"):
    hosts = dataclasses.replace(
        inventory.hosts, failure_domains=[str(rack) for rack in racks], failure_domain_name=name
    )
    return dataclasses.replace(inventory, hosts=hosts)
