"""Seeded clouds and workloads that the tests and the benchmarks share."""
