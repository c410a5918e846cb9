"""Time and memory of other commands on large clouds."""
