"""The guide's lines for Kolla, merged over Kolla's own by a model of its rule."""

import pathlib
import re
import textwrap

import jinja2
import pytest
from oslo_config import cfg

from vbp_scheduler.check import blazar, loading, nova_conf

GUIDE = pathlib.Path(__file__).parents[3] / "docs/tasks/enable.rst"
# The values that Kolla Ansible 19 to 22 give to [filter_scheduler] when Blazar is enabled.
WITH_BLAZAR = {
    "available_filters": [nova_conf.NOVA_FILTERS, blazar.PATH],
    "enabled_filters": [",".join([*nova_conf.DEFAULT_FILTERS, blazar.FILTER])],
}


@pytest.fixture
def deploy(tmp_path):
    """Return nova.conf, with the guide's Kolla lines for ``[filter_scheduler]`` merged in."""

    def deploy(kollas, **variables):
        block = re.search(r"code:: jinja\n\n((    .*\n)+)", GUIDE.read_text())[1]
        ansible = jinja2.Environment(trim_blocks=True, undefined=jinja2.StrictUndefined)
        ansible.filters["bool"] = lambda value: value in (True, "yes")
        path, sections = tmp_path / "nova.conf", {}
        path.write_text(ansible.from_string(textwrap.dedent(block)).render(variables))
        cfg.ConfigParser(str(path), sections).parse()
        merged = {**kollas, **sections["filter_scheduler"]}  # the later file's option wins whole
        lines = [f"{option} = {value}" for option, values in merged.items() for value in values]
        path.write_text("\n".join(["[filter_scheduler]", *lines]))
        return nova_conf.read([str(path)])

    return deploy


@pytest.mark.parametrize("yes", [True, "yes"])
def test_blazars_filter_stays_and_ours_comes_last(deploy, yes):
    section = deploy(WITH_BLAZAR, enable_blazar=yes).filter_scheduler
    assert section.available_filters == [nova_conf.NOVA_FILTERS, blazar.PATH, loading.FILTERS]
    assert section.enabled_filters == [*nova_conf.DEFAULT_FILTERS, blazar.FILTER, loading.FILTER]
    assert section.weight_classes == [nova_conf.NOVA_WEIGHERS, loading.WEIGHERS]


@pytest.mark.parametrize("no", [False, "no"])
def test_a_cloud_without_blazar_gets_novas_filters_and_ours(deploy, no):
    section = deploy({}, enable_blazar=no).filter_scheduler
    assert section.available_filters == [nova_conf.NOVA_FILTERS, loading.FILTERS]
    assert section.enabled_filters == [*nova_conf.DEFAULT_FILTERS, loading.FILTER]
