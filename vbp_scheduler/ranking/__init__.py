"""Turn hosts, pending VMs and the recent flavor mix into an order of hosts."""
