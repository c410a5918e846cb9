"""A strategy for OpenStack Watcher, over the planner of ``vbp consolidate``.

Start with ``audit``, which plans within an audit's scope. ``strategy`` is what Watcher loads, and
the only module that imports it. ``login`` covers what differs between Watcher's releases.
"""
