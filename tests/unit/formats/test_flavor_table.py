import json

import pytest

from vbp_scheduler.errors import BadInput
from vbp_scheduler.formats import flavor_table, reading

HOSTS = "name,vcpus,ram_gb,disk_gb,PCPU,VGPU\na,8,32,100,4,1\n"
HEADINGS = ["ID", "Name", "RAM", "Disk", "Ephemeral", "VCPUs", "Is Public", "Swap", "Properties"]
SPECS = {"hw:cpu_policy": "dedicated", "resources:VGPU": "1", "trait:CUSTOM_A": "required"}
ROWS = [[1, "plain", 2048, 10, 5, 1, True, 512], [2, "gpu", 4096, 20, 0, 2, True, 0]]


def listed(form):
    """As ``openstack flavor list --long -f FORM`` prints it."""
    if form == "json":
        return json.dumps([dict(zip(HEADINGS, [*r, s])) for r, s in zip(ROWS, ({}, SPECS))])
    if form == "csv":
        rows = [HEADINGS, [*ROWS[0], "{}"], [*ROWS[1], SPECS]]
        return "".join(",".join(f'"{cell}"' for cell in row) + "\n" for row in rows)
    specs = ", ".join(f"{key}='{value}'" for key, value in SPECS.items())
    rows = [HEADINGS, [*ROWS[0], ""], [*ROWS[1], specs]]
    head, *body = ("| " + " | ".join(map(str, row)) + " |" for row in rows)
    rule = "+" + "-----+" * len(HEADINGS)
    return "\n".join([rule, head, rule, *body, rule]) + "\n"


@pytest.fixture
def read(tmp_path):
    def read(flavors, hosts=HOSTS, **options):
        paths = [tmp_path / name for name in ("hosts.csv", "vms.csv", "flavors")]
        for path, text in zip(paths, (hosts, "vcpus,ram_gb,host\n1,1,a\n", flavors)):
            path.write_text(text)
        inventory, flavors = flavor_table.read(*paths, reading.Options(**options))
        sizes = [
            {r.name: n / r.scale for r, n in zip(inventory.resources, row) if n}
            for row in flavors.demand.tolist()
        ]
        return inventory, flavors, dict(zip(flavors.names, sizes))

    return read


@pytest.mark.parametrize("form", ["table", "csv", "json"])
def test_the_clients_list_is_read_as_nova_would_ask_for_it(read, form, caplog):
    _, flavors, sizes = read(listed(form))
    assert sizes == {
        "plain": {"VCPU": 1, "MEMORY_MB": 2048, "DISK_GB": 16},
        "gpu": {"PCPU": 2, "MEMORY_MB": 4096, "DISK_GB": 20, "VGPU": 1},
    }
    assert flavors.required_traits == ["", "CUSTOM_A"]
    assert not caplog.text


def test_a_finer_size_makes_the_clouds_unit_finer(read):
    inventory, _, sizes = read("name,vcpus,ram_gb\nhalf,0.5,1\n")
    assert sizes["half"]["VCPU"] == 0.5
    assert (inventory.hosts.capacity[0, 0], inventory.vms.demand[0, 0]) == (16, 2)


def test_a_class_that_no_host_has_is_kept(read):
    inventory, _, sizes = read("name,vcpus,ram_gb,FPGA\nf,1,1,1\n")
    assert (sizes["f"]["FPGA"], inventory.hosts.capacity[0, -1]) == (1, 0)


def test_disks_are_ignored_where_the_hosts_give_none(read, caplog):
    sizes = read(listed("csv"), hosts="name,vcpus,ram_gb\na,8,32\n")[2]
    assert sizes["plain"] == {"VCPU": 1, "MEMORY_MB": 2048}
    assert "disks are ignored" in caplog.text


def test_a_pinned_flavor_is_warned_of_where_no_host_has_pinned_cpus(read, caplog):
    sizes = read(listed("csv"), hosts="name,vcpus,ram_gb,disk_gb,VGPU\na,8,32,100,1\n")[2]
    assert sizes["gpu"]["VCPU"] == 2
    assert "fewer may fit of gpu, since no host has PCPU" in caplog.text


def test_a_heading_of_the_flavors_alone_can_be_mapped(read):
    sizes = read("flavor,Kerne,ram_gb\nf,3,1\n", columns=["Kerne=vcpus"])[2]
    assert sizes == {"f": {"VCPU": 3, "MEMORY_MB": 1024}}


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("name,vcpus,ram_gb,properties\nf,1,1,hw:numa_nodes=2\n", "into account: hw:numa_nodes"),
        ("name,vcpus,ram_gb,properties\nf,1,1,hw:pmem=4GB\n", "into account: hw:pmem"),
        ("name,vcpus,ram_gb,group\nf,1,1,db\n", "where NAME is zone or required_traits"),
        ("name,vcpus,ram_gb,iops\nf,1,1,500\n", "'iops', which may be a resource"),
        ("name,vcpus\nf,1\n", "no ram_mb column"),
        ("ID,Name,RAM,Disk,Ephemeral,VCPUs,Is Public\n1,f,512,1,0,1,True\n", "--long"),
    ],
)
def test_what_may_make_a_count_too_high_is_warned_of(read, caplog, text, warning):
    read(text)
    assert warning in caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,vcpus,ram_gb\n", "no flavor"),
        ("name,vcpus,ram_gb\nf,1,1\nnone,0,0\n", "'none' needs no resource"),
        ("name,vcpus,ram_gb\nf,1,1\nf,2,2\n", "duplicate name"),
        ("name,vcpus,ram_gb,properties\nf,1,1,fast\n", "is not like"),
    ],
)
def test_bad_flavors_are_refused(read, text, cause):
    with pytest.raises(BadInput, match=cause):
        read(text)
