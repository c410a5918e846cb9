"""A real OpenStack control plane on one machine, for tests. See docs/contributor/test-cloud.rst."""
