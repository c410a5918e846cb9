"""Patch the hosts of a running cloud, wave by wave. Start with ``run``, which repeats these steps.

1. ``planning`` takes a snapshot, and plans the hosts that ``record`` does not show as finished.
2. ``out_of_service`` disables the hosts of the first wave.
3. ``emptying`` migrates their servers, and waits for those that were still on their way there.
4. ``patching`` sees that a host is empty, runs the operator's command, and waits for ``health``.
5. ``out_of_service`` enables the host again.

All state is in Nova, and is written in such an order that a run can be killed at any moment.
"""
