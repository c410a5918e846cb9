"""Put other events at an exact point of a request."""

import contextlib
import itertools
import time
from unittest import mock

from nova.scheduler import utils as scheduler_utils

from tools.nova_in_process import direct


def wait_until(is_true, seconds=600):
    deadline, pause = time.monotonic() + seconds, 0.02
    while not is_true():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(pause)
        pause = min(pause * 1.3, 0.2)  # asking Nova's API takes CPU from the work that is awaited


@contextlib.contextmanager
def before_claims(action):
    """Call ``action(providers)`` before each of the scheduler's claims."""
    claim = scheduler_utils.claim_resources

    def act_and_claim(context, client, spec, uuid, request, **kwargs):
        action(set(request["allocations"]))
        return claim(context, client, spec, uuid, request, **kwargs)

    with mock.patch.object(scheduler_utils, "claim_resources", act_and_claim):
        yield


def schedule_at_once(workers, requests):
    """Let each request choose, in this order, before any claims. They then claim in reverse."""
    waiting = list(zip(itertools.cycle(workers), requests))

    def schedule_the_next(providers=None):
        if waiting:
            direct.schedule(*waiting.pop(0))

    with before_claims(schedule_the_next):
        while waiting:  # a refused request makes no claim
            schedule_the_next()


def all_choose_before_any_claims(requests):
    arrived = []

    def wait_for_the_others(providers):
        arrived.append(providers)
        wait_until(lambda: len(arrived) >= requests)

    return before_claims(wait_for_the_others)
