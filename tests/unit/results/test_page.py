"""The report's page."""

import datetime
import html.parser
import re

import numpy as np

from tests.unit.formats.reading import read
from tests.unit.results.sample import Sample
from vbp_scheduler.cloud.inventory import Hosts, Inventory, Resource, Vms, default_names
from vbp_scheduler.results.description import (
    AFTER,
    BEFORE,
    Curve,
    Figure,
    HostLoads,
    ResultColumn,
    ResultTable,
)
from vbp_scheduler.results.render.html import load_chart, page, timeline

ORIGIN = page.Origin(datetime.date(2026, 3, 1), "1.2", ["h.csv", "v.csv"])


def render(inventory, **more):
    return "".join(page.render(Sample(inventory, **more), ORIGIN))


def elements(text):
    found, parser = [], html.parser.HTMLParser()
    parser.handle_starttag = lambda tag, attributes: found.append((tag, dict(attributes)))
    parser.feed(text)
    return found


def paths(text, style):
    return [a["d"] for tag, a in elements(text) if tag == "path" and a["class"] == style]


def test_names_stay_text_and_nothing_is_fetched(tmp_path):
    name = "</script><img src=x>&amp;"
    inventory = read(
        tmp_path, f"name,zone,vcpus\n{name},{name},8\n", f"name,host,vcpus\n{name},{name},1"
    )
    text = render(
        inventory,
        title=name,
        figures=[Figure("", name, name, meaning=name)],
        states={name: inventory.vms.host, AFTER: inventory.vms.host},
        curves={name: Curve([0, 1], [0, 1])},
        time_unit=name,
        tables=[ResultTable("", name, [ResultColumn("", name, [name])])],
    )
    assert name not in text
    assert f'<td class="vms">{html.escape(name)}</td>' in text
    assert not any({"src", "href"} & attributes.keys() for _, attributes in elements(text))
    assert not re.search(r"https?:|url\(|@import", text)


def test_a_bar_is_as_high_as_its_host_is_full_and_the_fullest_leads(tmp_path):
    vms = "vcpus,ram_gb,host\n2,8,host-1\n6,4,host-2\n"
    text = render(read(tmp_path, "count,vcpus,ram_gb\n3,8,16\n", vms))
    assert [re.findall(r"v-(\d+)", d) for d in paths(text, "load")] == [["75", "25"], ["25", "50"]]
    assert 'data-hosts="2,1,0"' in text


def test_emptied_and_overfull_hosts_are_marked(tmp_path):
    inventory = read(tmp_path, "count,vcpus\n2,8\n", "vcpus,host\n9,host-0\n0,host-1\n")
    text = render(inventory, states={BEFORE: inventory.vms.host, AFTER: np.array([0, 0])})
    assert "host-1 <small>emptied</small>" in text
    assert len(paths(text, "over")) == 2


def test_labels_with_one_meaning_are_explained_once(tmp_path):
    columns = [ResultColumn("", label, [1], meaning="Left over.") for label in ("CPU", "RAM")]
    text = render(
        read(tmp_path, "vcpus\n8\n", "vcpus\n1\n"),
        tables=[ResultTable("", "Stranded", columns)],
        figures=[Figure("only_in_json", "", 1, meaning="Unseen.")],
    )
    assert '<dl class="terms"><dt>CPU, RAM</dt><dd>Left over.</dd></dl>' in text


def full_fleet(hosts):
    sizes, names = np.ones((hosts, 3), dtype=np.int64), default_names("host", hosts)
    return Inventory(
        [Resource(name) for name in ("VCPU", "MEMORY_MB", "DISK_GB")],
        Hosts.of(names, sizes),
        Vms.of(names, sizes, host=np.arange(hosts)),
    )


def test_each_of_2000_hosts_has_its_row():
    assert render(full_fleet(2000)).count('<tr id="h') == 2000


def test_the_largest_fleet_gives_a_page_that_opens_and_says_what_it_leaves_out():
    text = render(full_fleet(100_000))
    assert len(text) < 5_000_000
    assert "of 100,000 hosts, those in use first" in text


def test_a_long_timeline_keeps_a_peak_of_one_step():
    hosts = np.zeros(100_000)
    hosts[54_321] = 40
    text = timeline.draw({"vbp": Curve(np.arange(100_000), hosts)}, "seconds")
    [line] = paths(text, "line c0")
    assert "V12.0V244.0" in line  # up to the top of the chart and back
    assert len(line) < 20_000


def test_the_load_of_thousands_of_hosts_is_a_small_map_that_loses_no_peak():
    hosts, times_s = 3000, np.arange(2016) * 300.0
    shares = np.full((hosts, len(times_s)), 0.3)
    shares[1234, 1000] = 1.5
    loads = HostLoads(
        times_s, 0.8, {AFTER: shares}, {AFTER: shares.max(axis=1)}, {AFTER: shares[:, 1000] > 1}
    )
    names, capacity = default_names("host", hosts), np.ones((hosts, 1), dtype=np.int64)
    inventory = Inventory([Resource("VCPU")], Hosts.of(names, capacity), Vms.of(names, capacity))
    text = load_chart.draw(inventory, loads)
    assert len(text) < 20_000
    assert paths(text, "h4") == ["M83 0H84"]  # the 84th hour of the first row
    assert text.count('aria-label="CPU load of host-') == 20 and "host-1234" in text
