import pytest
from nova import objects

from tests.unit.plugin.fakes import summary
from tools.nova_in_process import bare
from vbp_scheduler.plugin.sources import provider_cache, providers, request_spec
from vbp_scheduler.plugin.translation import eligibility

TENANTS = {"limit_tenants_to_placement_aggregate": True}
ISOLATED = {"enable_isolated_aggregate_filtering": True}


@pytest.mark.parametrize(
    ("options", "specs", "fields", "expected"),
    [
        ({}, {}, {}, {"plain", "tenants", "licensed"}),
        ({}, {}, {"availability_zone": "nova"}, {"plain", "tenants", "licensed"}),
        ({}, {}, {"availability_zone": "east"}, {"tenants"}),
        ({}, {}, {"force_hosts": ["plain"]}, {"plain"}),
        ({}, {}, {"force_nodes": ["licensed-node"]}, {"licensed"}),
        (TENANTS, {}, {"project_id": "ours"}, {"tenants"}),
        (TENANTS, {}, {"project_id": "theirs"}, {"plain", "tenants", "licensed"}),
        (ISOLATED, {}, {}, {"plain", "tenants"}),
        (ISOLATED, {"trait:CUSTOM_L": "required"}, {}, {"licensed"}),
    ],
)
def test_a_pending_instance_may_use_the_hosts_that_nova_would_offer_it(
    flags, options, specs, fields, expected
):
    flags("scheduler", **options)
    hosts = {
        "plain": ([], {}),
        "disabled": ([eligibility.DISABLED], {}),
        "tenants": ([], {"filter_tenant_id": "ours", "availability_zone": "east"}),
        "licensed": (["CUSTOM_L"], {"trait:CUSTOM_L": "required"}),
    }
    summaries, infos = {}, {}
    for number, (name, (traits, metadata)) in enumerate(hosts.items()):
        summaries[name] = summary(name, traits, VCPU=(8, 0))
        aggregate = objects.Aggregate(id=number, metadata=metadata)
        infos[name] = provider_cache.HostInfo(name, f"{name}-node", [aggregate])
    known = providers.ProviderTable(summaries, infos, {"VCPU"})
    [spec] = bare.request(1, 1024, specs=specs)
    for name, value in fields.items():
        setattr(spec, name, value)
    allowed = eligibility.Eligibility(known).hosts_for(request_spec.of_spec(spec))
    assert {key for key, is_allowed in zip(known.keys, allowed) if is_allowed} == expected
