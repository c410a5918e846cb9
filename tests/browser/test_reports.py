"""What a reader of each report sees and can do."""

import re
from importlib import metadata

import pytest

REPORTS = {
    "pack": ("vms.csv", r"^This plan would save [\d,]+ kWh a year"),
    "simulate": ("workload.csv", r"^With parking, vbp would save [\d,]+ kWh a year"),
    "consolidate": ("running.csv", r"^This plan would save [\d,]+ kWh a year"),
    "maintain": ("running.csv", r"16 of 16 hosts can be maintained in 2 waves"),
}
each_report = pytest.mark.parametrize("command", REPORTS)


@each_report
def test_the_first_line_is_the_saving_and_the_second_its_origin(open_report, command):
    vms, saving = REPORTS[command]
    page = open_report(command, vms)
    first, second, *_ = filter(None, page.inner_text("body").splitlines())
    assert re.search(saving, first)
    assert re.search(r"\b20\d\d-\d\d-\d\d\b", second)
    assert f"vbp-scheduler {metadata.version('vbp-scheduler')}, from hosts.csv and {vms}" in second
    assert any("bound" in term for term in page.locator(".terms dt").all_inner_texts())


@each_report
@pytest.mark.parametrize("width", [390, 1280])
def test_nothing_sticks_out_of_the_screen_and_the_bars_are_drawn(open_report, command, width):
    page = open_report(command, REPORTS[command][0], viewport={"width": width, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    bars = page.locator("path.load").first.bounding_box()
    assert bars["width"] > 20 and bars["height"] > 20


def test_a_simulation_explains_stranded_and_gives_the_peak_one_bound(open_report):
    page = open_report("simulate", "workload.csv")
    assert "no flavor" in page.locator(".terms dt:has-text('Stranded') + dd").inner_text()
    assert "peak" not in page.inner_text(".legend .bound")
    assert page.locator(".facts dt:has-text('bound')").count() == 1


def test_the_capacity_report_leads_with_the_room_that_is_left(open_report):
    assert open_report("capacity", "running.csv").inner_text("h1").startswith("There is room for")


def test_pointing_at_a_bar_names_its_host(open_report):
    page = open_report("pack", "vms.csv")
    page.locator(".state svg").first.hover(position={"x": 5, "y": 20})
    assert page.inner_text("#tip").splitlines()[0] == page.locator(".names span").first.inner_text()


def test_the_search_box_finds_a_vms_host(open_report):
    page = open_report("pack", "vms.csv")
    page.fill("#find", "BACKUP")
    [row] = page.locator("#hosts tbody tr:visible").all_inner_texts()
    assert "backup" in row


def test_the_page_is_whole_without_scripts_as_in_a_mail_program(open_report):
    page = open_report("consolidate", "running.csv", java_script_enabled=False)
    assert page.locator("#hosts tbody tr:visible").count() == 16
    assert not page.is_visible("#find")


@each_report
def test_on_paper_no_table_is_cut_off(open_report, command):
    page = open_report(command, REPORTS[command][0], viewport={"width": 720, "height": 1000})
    page.emulate_media(media="print")
    boxes = page.locator(".scroll")
    assert not boxes.evaluate_all("all => all.filter(b => b.scrollWidth > b.clientWidth).length")
    assert not boxes.evaluate_all("all => all.filter(b => b.scrollHeight > b.clientHeight).length")


def test_names_and_warnings_are_shown_as_text(open_report, tmp_path):
    name = "<img src=x onerror=alert(1)>"
    (tmp_path / "h.csv").write_text(f"name,vcpus,<b>seats\n{name},8,1\n")
    (tmp_path / "v.csv").write_text(f"name,vcpus,<b>seats\n{name},1,1\n")
    page = open_report("pack", tmp_path / "v.csv", hosts=tmp_path / "h.csv")
    assert page.inner_text("#hosts tbody th") == name
    assert "'<b>seats', which may be a resource" in page.inner_text(".warnings")
    assert page.locator(".warnings").bounding_box()["y"] < 600


@pytest.mark.parametrize("hosts", [3, 100])
def test_each_hosts_load_is_drawn_within_a_phones_screen(open_report, tmp_path, hosts):
    (tmp_path / "h.csv").write_text(f"count,vcpus,physical_cpus\n{hosts},8,4\n")
    (tmp_path / "v.csv").write_text(f"count,vcpus,cpu_used\n{hosts},4,3\n")
    screen = {"width": 390, "height": 800}
    page = open_report("pack", tmp_path / "v.csv", hosts=tmp_path / "h.csv", viewport=screen)
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert page.locator(".maps svg").count() == (hosts > 60)
    first = page.locator(".loads figure").first
    assert "75%" in first.inner_text()
    load, limit = (first.locator(line).bounding_box() for line in ("path.c0", "path.limit"))
    assert limit["y"] < load["y"] + 2 and load["height"] > 40
