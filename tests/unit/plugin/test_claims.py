import concurrent.futures
import time
from unittest import mock

import pytest

from tests.functional import races
from vbp_scheduler.plugin.sources import claims

VM = {"VCPU": 2, "MEMORY_MB": 2}


@pytest.fixture
def reader(cloud):
    """A reader that has seen 100 empty hosts once."""
    for number in range(100):
        cloud.add(f"h{number}")
    reader = claims.ClaimReader()
    reader.read(["x"], {})
    cloud.reads.clear()
    return reader


def test_a_new_reader_asks_about_pending_instances_rather_than_every_host(reader, cloud):
    cloud.claim("h7", "x", VM)
    usages = claims.ClaimReader().read(["x", "y"], {})
    assert {host: usage.consumers for host, usage in usages.items()} == {"h7": {"x"}}
    assert len(cloud.reads) == 4


def test_later_only_hosts_with_new_claims_are_read(reader, cloud):
    cloud.claim("h7", "x", VM)
    assert reader.read(["x", "y"], {})["h7"].used == VM
    cloud.claim("h8", "y", VM)
    cloud.reads.clear()
    assert reader.read(["x", "y"], {}).keys() == {"h7", "h8"}
    assert cloud.reads == ["/resource_providers", "/resource_providers/h8/allocations"]


def test_a_claim_after_novas_read_is_seen_though_its_build_request_is_gone(reader, cloud):
    before = cloud.summaries(VM)
    cloud.claim("h7", "gone", VM)
    assert reader.read(["x"], before)["h7"].used == VM


def test_a_deletion_is_seen_though_it_raises_no_generation(reader, cloud, monkeypatch):
    monkeypatch.setattr(claims, "FRESH_S", 0)
    cloud.claim("h7", "x", VM)
    reader.read(["x"], {})
    cloud.allocations["h7"].clear()
    assert reader.read(["x"], cloud.summaries(VM))["h7"].used == {}


def test_old_readings_go_unless_they_tell_of_a_pending_instance(reader, cloud, monkeypatch):
    monkeypatch.setattr(claims, "MAX_AGE_S", 0)
    cloud.claim("h7", "x", VM)
    cloud.claim("h8", "y", VM)
    reader.read(["x", "y"], {})
    assert reader.read(["y"], {}).keys() == {"h8"}


def test_requests_that_wait_for_a_read_share_the_next_one(reader, cloud, monkeypatch):
    asked, clock = [], time.monotonic
    monkeypatch.setattr(
        claims, "time", mock.Mock(monotonic=lambda: asked.append(clock()) or asked[-1])
    )
    with concurrent.futures.ThreadPoolExecutor(5) as pool:
        with reader._lock:
            answers = [pool.submit(reader.read, ["x"], {}) for _ in range(5)]
            races.wait_until(lambda: len(asked) == 5)
            cloud.claim("h7", "x", VM)
        assert all(answer.result().keys() == {"h7"} for answer in answers)
    assert len(cloud.reads) == 2
