"""A real OpenStack control plane on one machine, for tests. See docs/test-cloud.rst."""
