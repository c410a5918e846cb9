"""Which of a host's allocation candidates Nova is made to claim."""

from vbp_scheduler.plugin.sources import candidates


class Host:
    num_instances = 0

    def __init__(self, *offers):
        self.allocation_candidates = list(offers)


def candidate(**resources_by_provider):
    return {"allocations": {p: {"resources": r} for p, r in resources_by_provider.items()}}


def free(**capacities):
    return {"resources": {name: {"used": 0, "capacity": n} for name, n in capacities.items()}}


def claimed_behind_another_request(summaries, *offers):
    host = Host(*offers)
    candidates.RequestClaims(summaries, summaries, [host]).put_fitting_first(lambda _: 1)
    return host.allocation_candidates[0]


def test_the_first_gpu_is_left_to_the_request_ahead():
    summaries = {"gpu1": free(VGPU=1), "gpu2": free(VGPU=1)}
    first, second = candidate(gpu1={"VGPU": 1}), candidate(gpu2={"VGPU": 1})
    assert claimed_behind_another_request(summaries, first, second) == second


def test_pinned_cpus_are_not_charged_as_vcpus_on_a_host_that_offers_pcpus():
    pinned, fallback = candidate(host={"PCPU": 1}), candidate(host={"VCPU": 1})
    summaries = {"host": free(PCPU=1, VCPU=8)}
    assert claimed_behind_another_request(summaries, pinned, fallback) == pinned
