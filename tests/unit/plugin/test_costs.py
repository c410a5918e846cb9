import pytest
from nova import objects

from vbp_scheduler.plugin.sources import provider_cache
from vbp_scheduler.plugin.translation import costs


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([[], []], None),
        ([["2"], ["2"]], None),
        ([["1.5"], []], [1.5, 1]),
        ([["3", "2"], ["0"]], [2, 0]),
        ([["400"], ["640"], []], [400, 640, 200]),
        ([["2"], ["-1"], ["nan"], ["inf"], [""], ["much", "3"]], [2, 1, 1, 1, 1, 3]),
    ],
)
def test_each_host_costs_the_least_that_its_aggregates_say(values, expected):
    aggregates = [[objects.Aggregate(metadata={costs.KEY: v}) for v in each] for each in values]
    found = costs.of_hosts([provider_cache.HostInfo("", "", each) for each in aggregates])
    assert (found if found is None else found.tolist()) == expected
