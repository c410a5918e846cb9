"""Heuristics that change a candidate a few VMs at a time, and the goal that judges it."""
