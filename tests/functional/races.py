"""Put other events at an exact point of a request."""

import contextlib
import time
from unittest import mock

from nova.scheduler import utils as scheduler_utils


def wait_until(is_true, seconds=60):
    deadline = time.monotonic() + seconds
    while not is_true():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


@contextlib.contextmanager
def before_claims(action):
    """Call ``action(providers)`` before each of the scheduler's claims."""
    claim = scheduler_utils.claim_resources

    def act_and_claim(context, client, spec, uuid, request, **kwargs):
        action(set(request["allocations"]))
        return claim(context, client, spec, uuid, request, **kwargs)

    with mock.patch.object(scheduler_utils, "claim_resources", act_and_claim):
        yield


def all_choose_before_any_claims(requests):
    arrived = []

    def wait_for_the_others(providers):
        arrived.append(providers)
        wait_until(lambda: len(arrived) >= requests)

    return before_claims(wait_for_the_others)
