"""Tests on real Nova and Placement in one process, configured through nova.conf alone."""

import tools.nova_in_process  # noqa: F401
