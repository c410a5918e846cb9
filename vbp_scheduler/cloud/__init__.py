"""A cloud's hosts and VMs, and the rules about which VM may go where."""
