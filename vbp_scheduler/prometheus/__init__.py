"""The servers' CPU load, from Prometheus. This only reads.

Start with ``load``. It asks the ``client`` for the counters of the usual ``exporters``, and has
``counters`` turn them into CPUs in use. ``access`` says where Prometheus is, and how to log in.
"""
