"""``vbp optimize`` on a real cloud. All its state is in Nova, so it can be killed at any moment.

Start with ``loop``. Every few seconds its ``monitor`` checks the services and the servers'
``activity``. A check never waits for anything slow, so the rest runs in threads:

- a ``review`` of the whole cloud, and the ``load_watch``, which asks Prometheus;
- the ``round_maker`` with its ``migrations``, unless one of the ``holds`` applies;
- each host that ``power_states`` parks or hands to ``waking``, and the ``bookkeeping`` for those.

All of them write to the ``journal``, with their ``reasons``. ``metrics`` serves it, and
``daily_summary`` sums it up. ``preview`` is the dry run.
"""
