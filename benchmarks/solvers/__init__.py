"""Batches of VMs, packed by ``vbp pack`` and by the paper's methods."""
