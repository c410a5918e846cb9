"""Real Watcher services beside the test cloud. ``services`` starts them, and ``audits`` uses them.

They run in a virtual environment of their own, which has this package but not Nova, as a real
deployment's does. ``make cloud-down`` stops them with the rest.
"""
