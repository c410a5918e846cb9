"""``vbp check``, run as a user runs it."""

import json
import pathlib
import re
import subprocess
import sys

import pytest
from keystoneauth1 import fixture

from vbp_scheduler import weighers
from vbp_scheduler.check import blazar, nova_conf
from vbp_scheduler.cli import main

NOVA_WEIGHERS = "available_filters = nova.scheduler.filters.all_filters\n"
OURS = "available_filters = vbp_scheduler.plugin.all_filters\n"
DEFAULTS = ",".join(nova_conf.DEFAULT_FILTERS)
GOOD = f"""\
[filter_scheduler]
{NOVA_WEIGHERS}{OURS}enabled_filters = {DEFAULTS},VectorPackingFilter
weight_classes = nova.scheduler.weights.all_weighers,vbp_scheduler.plugin.all_weighers
"""
PLACEMENT = "http://127.0.0.1/placement"
CREDENTIALS = f"[placement]\nauth_type = none\nendpoint_override = {PLACEMENT}\n"


@pytest.fixture
def check(tmp_path, capsys):
    """Return the exit status, and the details of each check that did not succeed."""

    def run(*texts, flags=(), notes=False):
        files = []
        for number, text in enumerate(texts):
            (tmp_path / f"{number}.conf").write_text(text)
            files += ["--config-file", str(tmp_path / f"{number}.conf")]
        status = main.main(["check", *files, "--json", *flags])
        checks = json.loads(capsys.readouterr().out)["checks"]
        return status, {row["check"]: row["details"] for row in checks if row["result"] or notes}

    return run


@pytest.mark.parametrize(
    "more",
    [
        "",
        "ram_weight_multiplier = -1\ncpu_weight_multiplier = -100",
        "soft_affinity_weight_multiplier = 1e5",
        "build_failure_weight_multiplier = 0",
        "ram_weight_multiplier = 1e4\n[vbp_scheduler]\nweight_multiplier = 1e5",
        "ram_weight_multiplier = 1e9\nweight_classes = nova.scheduler.weights.cpu.CPUWeigher,"
        "vbp_scheduler.plugin.weigher.VectorPackingWeigher",
    ],
)
def test_a_sound_file_passes(check, more):
    assert check(GOOD + more) == (0, {})


LINES, NOVAS_OWN = "The plugin's lines", "Nova's filters and weighers"
BLAZAR = "Blazar's filter"
OVERRULED = "[vbp_scheduler]\noverruled_weighers = RAMWeigher,CPUWeigher,DiskWeigher,IoOpsWeigher"
FAULTS = [
    ("[DEFAULT]\n", 2, LINES),
    (GOOD.replace("[filter_scheduler]", "[scheduler]"), 2, LINES),
    (GOOD.replace(OURS, ""), 2, LINES),
    (GOOD.replace(",VectorPackingFilter", ""), 2, LINES),
    (GOOD.replace(",vbp_scheduler.plugin.all_weighers", ""), 2, LINES),
    (GOOD.replace("plugin.all_weighers", "plugin.all_weigher"), 2, LINES),
    (GOOD.replace("plugin.all_weighers", "plugin.all_weighers,vbp_scheduler.plugin.x"), 2, LINES),
    (GOOD.replace("= ComputeFilter", "= <the filters already there>,ComputeFilter"), 2, LINES),
    (GOOD.replace(NOVA_WEIGHERS, ""), 2, NOVAS_OWN),
    (GOOD + "enabled_filters = VectorPackingFilter", 2, NOVAS_OWN),
    (GOOD.replace("ServerGroupAffinityFilter,", ""), 1, NOVAS_OWN),
    (GOOD.replace("nova.scheduler.weights.all_weighers,", ""), 1, NOVAS_OWN),
    (GOOD + f"enabled_filters = VectorPackingFilter,{DEFAULTS}", 1, "The filter's position"),
    (GOOD + "[blazar:physical:host]\nblazar_az_prefix = blazar_", 1, BLAZAR),
    (GOOD + f"available_filters = {blazar.PATH}", 1, BLAZAR),
    (GOOD.replace(",Vector", ",BlazarFilter,Vector"), 2, BLAZAR),
    (GOOD + "host_subset_size = 2", 1, "Host subset size"),
    (GOOD + "ram_weight_multiplier = 20000", 1, "Multipliers"),
    (GOOD + "cpu_weight_multiplier = 3000\nio_ops_weight_multiplier = -3000", 1, "Multipliers"),
    (GOOD + "[metrics]\nweight_multiplier = 1e6", 1, "Multipliers"),
    (GOOD + "[vbp_scheduler]\nweight_multiplier = 1", 1, "Multipliers"),
    (GOOD + "[vbp_scheduler]\nweight_multiplier = 0", 1, "Multipliers"),
    (GOOD + "[vbp_scheduler]\nweight_multiplier = 1e7", 1, "Multipliers"),
    (GOOD + "[vbp_scheduler]\nmode = shadow", 1, "The plugin's options"),
    (GOOD + "[vbp_scheduler]\noverruled_weighers = PCIWeigher", 1, "Other weighers"),
    (GOOD + f"{OVERRULED},Mine", 1, "Other weighers"),
    (GOOD + f"{OVERRULED},BuildFailureWeigher", 1, "Other weighers"),
    (GOOD + "[scheduler]\nmax_placement_results = 10", 1, "Placement results"),
]


@pytest.mark.parametrize(("text", "status", "name"), FAULTS, ids=range(len(FAULTS)))
def test_each_fault_is_found_and_its_printed_fix_mends_it(check, text, status, name):
    found_status, found = check(text)
    assert (found_status, list(found)) == (status, [name])
    fix = [line.strip() for line in found[name].splitlines() if line.startswith("  ")]
    assert check("\n".join([text, *fix])) == (0, {})


def test_the_fixes_of_several_faults_agree(check):
    text = "[filter_scheduler]\nenabled_filters = VectorPackingFilter,NUMATopologyFilter\n"
    text += "weight_classes = other.Weigher"
    _, found = check(text)
    lines = "\n".join(found.values()).splitlines()
    fixes = {line.strip() for line in lines if line.startswith("  ") and "=" in line}
    assert len([line for line in fixes if line.startswith(("enabled", "weight"))]) == 2
    assert check("\n".join([text, *sorted(fixes)])) == (0, {})


def test_a_misspelt_line_beside_the_right_one_must_be_removed(check):
    status, found = check(GOOD + "available_filters = vbp_scheduler.plugin.all_filter")
    assert status == 2
    assert "Remove 'vbp_scheduler.plugin.all_filter' from available_filters" in found[LINES]


def test_available_filters_as_a_comma_list_is_a_failure(check):
    status, found = check(
        GOOD.replace(NOVA_WEIGHERS + OURS, NOVA_WEIGHERS.strip() + "," + OURS.split()[-1] + "\n")
    )
    assert status == 2
    assert found[LINES].endswith(f"  {NOVA_WEIGHERS}  {OURS.strip()}")


@pytest.mark.parametrize(
    ("line", "status", "said"),
    [
        ("solver = magic", 2, "solver"),
        ("time_limit = soon", 2, "time_limit"),
        ("timelimit = 3", 1, "time_limit."),
    ],
)
def test_a_bad_or_misspelt_option_is_named(check, line, status, said):
    found_status, found = check(f"{GOOD}[vbp_scheduler]\n{line}")
    assert found_status == status
    assert said in found["The plugin's options"]


def test_a_later_file_overrides_an_earlier_one(check):
    assert check(GOOD + "host_subset_size = 5", "[filter_scheduler]\nhost_subset_size = 1")[0] == 0


@pytest.mark.parametrize(("hosts", "status"), [(1000, 0), (1001, 1)])
def test_the_fleets_size_can_be_given(check, hosts, status):
    assert check(GOOD, flags=["--fleet-size", str(hosts)])[0] == status


@pytest.mark.parametrize(("limit", "status"), [(2, 0), (1, 1)])
def test_placement_counts_hosts_not_nested_providers(check, requests_mock, limit, status):
    roots = [{"root_provider_uuid": root} for root in "aab"]
    requests_mock.get(f"{PLACEMENT}/resource_providers", json={"resource_providers": roots})
    assert check(f"{GOOD}{CREDENTIALS}[scheduler]\nmax_placement_results = {limit}")[0] == status


@pytest.mark.parametrize(
    ("service", "region", "expected"),
    [("reservation", "One", [BLAZAR]), ("reservation", "Two", []), ("image", "One", [])],
)
def test_the_catalog_shows_a_blazar_that_nova_conf_has_lost(
    check, requests_mock, service, region, expected
):
    keystone, token = "http://127.0.0.1/identity/v3", fixture.V3Token(project_id="service")
    token.add_service(service).add_standard_endpoints(public="http://127.0.0.1/x", region=region)
    requests_mock.post(f"{keystone}/auth/tokens", json=token, headers={"X-Subject-Token": "t"})
    requests_mock.get(f"{PLACEMENT}/resource_providers", json={"resource_providers": []})
    text = GOOD + CREDENTIALS.replace("none", "v3token")
    text += f"auth_url = {keystone}\ntoken = t\nregion_name = One\n"
    assert check(text, flags=["--fleet-size=3"]) == (0, {})
    assert not requests_mock.called
    assert list(check(text)[1]) == expected


def test_placement_failing_is_a_warning(check, requests_mock):
    requests_mock.get(f"{PLACEMENT}/resource_providers", status_code=503)
    status, found = check(GOOD + CREDENTIALS)
    assert status == 1
    assert "--fleet-size" in found["Placement results"]


def test_the_table_keeps_a_long_fix_on_one_line(tmp_path, capsys):
    (tmp_path / "nova.conf").write_text("[DEFAULT]\n")
    assert main.main(["check", "--config-dir", str(tmp_path)]) == 2
    printed = capsys.readouterr().out
    assert "Result: Failure" in printed
    assert f"enabled_filters = {DEFAULTS},VectorPackingFilter" in printed


@pytest.mark.parametrize(
    "content", [None, b"no section", b"\xff\xfe[\x00", b"[filter_scheduler]\nhost_subset_size = x"]
)
def test_a_bad_file_gets_one_line(tmp_path, capsys, content):
    path = tmp_path / "nova.conf"
    if content:
        path.write_bytes(content)
    assert main.main(["check", "--config-file", str(path)]) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert "nova.conf" in line


def test_without_upgradecheck_it_says_what_to_install(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "oslo_upgradecheck", None)
    assert main.main(["check"]) == 2
    assert "pip install oslo.upgradecheck" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("more", "name", "said"),
    [
        ("", "Other weighers", "before packing: HypervisorVersionWeigher."),
        ("", "Failed builds", "consecutive_build_service_disable_threshold = 0"),
        ("image_props_weight_multiplier = 2", "Other weighers", "Weigher, ImagePropertiesWeigher."),
        ("[metrics]\nweight_setting = a=1", "Other weighers", "MetricsWeigher is set up, and"),
        ("num_instances_weight_multiplier = -1", "Other weighers", "NumInstancesWeigher is set up"),
        (f"{GOOD.splitlines()[-1]},my.Own", "Other weighers", "HypervisorVersionWeigher, Own."),
        ("[scheduler]\nmax_attempts = 1", "Other scheduler options", "no alternate"),
        ("[pci]\nalias = {}", "Other scheduler options", "lacks PciPassthroughFilter"),
        (
            f"enabled_filters = IoOpsFilter,{DEFAULTS},VectorPackingFilter",
            "Other scheduler options",
            "max_io_ops_per_host = 8",
        ),
    ],
)
def test_it_says_what_packing_overrules_and_what_comes_first(check, more, name, said):
    status, found = check(GOOD + more, notes=True)
    assert status == 0
    assert said in " ".join(found[name].split())


@pytest.fixture(scope="module")
def novas():
    """Nova's scheduler options with their defaults, and its weighers with their modules."""
    script = """
import json, nova.conf.scheduler as options
from nova.scheduler import weights
print(json.dumps({
    "weighers": {each.__name__: each.__module__ for each in weights.all_weighers()},
    **{group.name: {o.dest: o.default for o in os} for group, os in options.list_opts().items()},
}))"""
    return json.loads(subprocess.check_output([sys.executable, "-c", script]))


def test_the_manuals_table_has_each_of_novas_weighers_and_options_as_the_code_treats_it(novas):
    page = (pathlib.Path(__file__).parents[3] / "docs/reference/nova-options.rst").read_text()
    rows = re.split(r"\n   \* - ", page)[1:]
    modules = {
        each.name: f"nova.scheduler.weights.{each.module}" for each in weighers.NOVA_WEIGHERS
    }
    assert modules == novas["weighers"]
    for each in weighers.NOVA_WEIGHERS:
        [row] = [row for row in rows if f"``{each.name}``" in row.split("\n     - ")[0]]
        names, treatment, _ = row.split("\n     - ")
        assert f"{each.multiplier}``" in names
        assert treatment == each.treatment.value
    listed = " ".join(row.split("\n     - ")[0] for row in rows)
    for section in ("scheduler", "filter_scheduler", "metrics"):
        assert [name for name in novas[section] if f"{name}``" not in listed] == []


def test_the_defaults_that_it_assumes_are_novas(novas):
    for section, opts in nova_conf.NOVA_OPTS.items():
        assumed = {opt.dest: opt.default for opt in opts}
        assert assumed == {name: novas[section][name] for name in assumed}


def test_a_misspelt_section_is_named_since_its_shadow_mode_would_not_hold(check):
    status, details = check(GOOD + "[vbp-scheduler]\nmode = shadow\n")
    assert status == 1
    assert "[vbp-scheduler] is ignored. Rename it to [vbp_scheduler]." in str(details)


LIMITS = "Limits on packing"


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("", "default CPU allocation ratio of 4, it puts up to 4 vCPUs on each CPU"),
        ("[DEFAULT]\ncpu_allocation_ratio = 16", "ratio of 16, it puts up to 16 vCPUs"),
        ("[vbp_scheduler]\nmax_fill = MEMORY_MB=0.5", "it puts up to 4 vCPUs"),
        ("[vbp_scheduler]\nmax_fill = 0.5", "it puts up to 2 vCPUs"),
        ("[vbp_scheduler]\nmax_fill = 0.5", "max_fill = VCPU=0.25,MEMORY_MB=0.5,DISK_GB=0.5"),
        ("[vbp_scheduler]\nmax_load = 0.8", "compute_monitors = cpu.virt_driver"),
        ("[vbp_scheduler]\nmax_fill = VCPU=0.25,VGPU=0.5,CUSTOM_CPU=0.5", ""),
        ("[DEFAULT]\ninitial_cpu_allocation_ratio = 1", ""),
        (
            "[DEFAULT]\ncompute_monitors = virt_driver\n"
            "[vbp_scheduler]\nmax_load = 80%\nmax_fill = 25%",
            "",
        ),
    ],
)
def test_a_note_says_what_packing_does_to_overcommitted_cpus(check, more, words):
    status, details = check(GOOD + more, notes=True)
    assert status == 0
    assert words in " ".join(details[LIMITS].split()) if words else details[LIMITS] is None


@pytest.mark.parametrize(
    ("default", "ours", "words"),
    [
        ("compute_driver = libvirt.LibvirtDriver", "max_load = 0.8", "no CPU monitor"),
        ("compute_monitors =", "max_load = 0.8", "no CPU monitor"),
        ("update_resources_interval = 600", "max_load = 0.8", "load_max_age = 3000"),
        ("update_resources_interval = -1", "max_load = 0.8", "never measured again"),
        ("", "max_fill = cpu=0.5", "names CPU, which is no"),
        ("", "max_fill = memory=0.5", "names MEMORY, which is no"),
        ("", "max_project_share = 0.25\nmax_pending = 0", "max_pending = 200"),
    ],
)
def test_a_limit_that_cannot_work_gets_a_warning(check, default, ours, words):
    status, details = check(f"{GOOD}[DEFAULT]\n{default}\n[vbp_scheduler]\n{ours}")
    assert status == 1
    assert words in " ".join(details[LIMITS].split())
