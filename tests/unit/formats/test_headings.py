"""Columns under other programs' names, and those that are left unread."""

import pytest

from tests.unit.formats.reading import contents, read
from vbp_scheduler.errors import BadInput
from vbp_scheduler.formats.reading import Use

HOSTS = "name,vcpus,ram_gb,disk_gb\nn1,32,128,900\n"
UUID = "0b7a3c52-1d4e-4f60-8a9b-0c1d2e3f4a5b"


def sizes(inventory, table="vms"):
    amounts = inventory.vms.demand if table == "vms" else inventory.hosts.capacity
    return {r.name: n / r.scale for r, n in zip(inventory.resources, amounts[0].tolist()) if n}


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("Memory GB\n3", {"MEMORY_MB": 3072}),
        ("RAM (GiB)\n3", {"MEMORY_MB": 3072}),
        ("MemoryTotalGB\n3", {"MEMORY_MB": 3072}),
        ("mem [KiB]\n2048", {"MEMORY_MB": 2}),
        ("memory_bytes\n1073741824", {"MEMORY_MB": 1024}),
        ("RAM\n1.5 GiB", {"MEMORY_MB": 1536}),
        ("ram_gb\n512MB", {"MEMORY_MB": 512}),
        ("Storage (TB)\n0.5", {"DISK_GB": 512}),
        ('local_gb\n"1,200"', {"DISK_GB": 1200}),
        ("name;root_gb\na;2.000", {"DISK_GB": 2000}),
        ("NumCpu\n6", {"VCPU": 6}),
        ("CPU cores,vCPU count\n3,6", {"VCPU": 6}),
        ("root_gb,ephemeral_gb,swap\n30,50,1500", {"DISK_GB": 82}),
        ("disk_gb,root_gb,ephemeral_gb\n80,30,50", {"DISK_GB": 80}),
        ("ram_mb,Memory GB\n100,7", {"MEMORY_MB": 100}),
        ("RAM,Disk,Ephemeral,VCPUs\n512,10,5,2", {"VCPU": 2, "MEMORY_MB": 512, "DISK_GB": 15}),
    ],
)
def test_a_heading_or_a_cell_states_the_unit(tmp_path, table, expected):
    inventory = read(tmp_path, HOSTS, table)
    assert (sizes(inventory), inventory.is_in_doubt) == (expected, False)


def test_novas_tables_are_read_as_they_are(tmp_path):
    inventory = read(
        tmp_path,
        "host\thypervisor_hostname\tvcpus\tmemory_mb\tlocal_gb\tvcpus_used\tdeleted\n"
        "n1\tn1.example.org\t32\t131072\t900\t4\t0\nn2\tn2.example.org\t32\t131072\t900\t0\t17\n",
        "id\tuuid\tdisplay_name\thostname\thost\tvcpus\tmemory_mb\troot_gb\tavailability_zone\n"
        f"5\t{UUID}\tweb\tweb\tn1\t4\t2048\t20\tnova\n6\tNULL\tweb\tweb\tNULL\t1\t512\t0\tNULL\n",
    )
    assert sizes(inventory, "hosts") == {"VCPU": 32, "MEMORY_MB": 131072, "DISK_GB": 900}
    assert inventory.hosts.enabled.tolist() == [True, False]
    assert (inventory.vms.names, inventory.vms.server_ids) == (["web", "web (2)"], [UUID, ""])
    assert (inventory.vms.host.tolist(), inventory.vms.zones) == ([0, -1], ["", ""])
    assert not inventory.is_in_doubt


def test_a_host_that_is_down_or_disabled_takes_nothing(tmp_path):
    hosts = (
        "Hypervisor Hostname,State,Status,vCPUs\na,up,enabled,8\nb,down,enabled,8\n"
        "c,up,disabled,8\nd,sleepy,enabled,8\n"
    )
    inventory = read(tmp_path, hosts, "vcpus\n1\n")
    assert inventory.hosts.names == list("abcd")
    assert inventory.hosts.enabled.tolist() == [True, False, False, True]
    assert inventory.is_in_doubt and "'sleepy' is not understood" in inventory.warnings[0]


def test_gpus_are_the_class_that_the_other_table_has(tmp_path):
    assert sizes(read(tmp_path, "vcpus,GPUs\n8,4\n", "# of GPUs\n2\n")) == {"PGPU": 2}
    assert sizes(read(tmp_path, "vcpus,VGPU\n8,4\n", "gpus\n2\n")) == {"VGPU": 2}


def test_zones_go_by_the_clients_heading(tmp_path):
    inventory = read(tmp_path, "vcpus,Availability Zone\n8,x\n8,y\n", "vcpus,AZ\n1,y\n1,None\n")
    assert (inventory.hosts.zones, inventory.vms.zones) == (["x", "y"], ["y", ""])


@pytest.mark.parametrize(("use", "host"), [(Use.PLACE, -1), (Use.AS_THEY_RUN, 0)])
def test_rvtools_gives_capacity_and_not_what_is_allocated(tmp_path, use, host):
    inventory = read(
        tmp_path,
        "Host,in Maintenance Mode,# CPU,# Cores,# Memory,# vCPUs,vRAM\n"
        "e1,False,2,48,393216,7,9000\ne2,True,2,48,393216,0,0\n",
        "VM,Powerstate,CPUs,Memory,Total disk capacity MiB,Host\nx,poweredOn,7,9000,4096,e1\n",
        use=use,
    )
    assert sizes(inventory, "hosts") == {"VCPU": 48, "MEMORY_MB": 393216}
    assert (sizes(inventory), inventory.vms.host[0]) == ({"VCPU": 7, "MEMORY_MB": 9000}, host)
    assert (inventory.hosts.enabled.tolist(), inventory.is_in_doubt) == ([True, False], False)


@pytest.mark.parametrize(
    ("hosts", "vms", "advice"),
    [
        ("vcpus,licences\n8,4", "vcpus,licences\n1,2", "--column licences=CUSTOM_LICENCES"),
        ("vcpus\n8", "vcpus,nvme_drives\n1,2", "may be a resource"),
        ("vcpus\n8", "vcpus,gpus\n1,2", "has no PGPU"),
        ("vcpus,gpus\n8,2", "vcpus,gpus\n1,A100", "'A100' is not a number"),
        ("vcpus,disk\n8,2", "vcpus,disk\n1,1", "--column disk=disk_gb"),
        ("vcpus,site\n8,a\n8,b", "vcpus,site\n1,a", "--column site=zone"),
        ("vcpus\n8", "vcpus,AntiAffinity\n1,db", "may be a rule"),
        ("vcpus\n8", "vcpus,server_group\n1,db", "may be a rule"),
        ("vcpus\n8", "vcpus,node\n1,elsewhere", "may be a rule"),
        ("vcpus\n8", "vcpus,az\n1,a\n1,b", "gives no zones"),
        ("vcpus,cpu_allocation_ratio\n8,4", "vcpus\n1", "must be what is usable"),
        ("vcpus,Number\n8,3", "vcpus\n1", "--column Number=count"),
        ("vcpus,Qty\n8,3x", "vcpus\n1", "Qty '3x' is not a number"),
        ("vcpus,disk_gb\n8,9", "vcpus,disk_gb,swap\n1,1,yes", "swap 'yes' is not a number"),
        ("vcpus\n8", "vcpus,duration_h\n1,long", "duration_h 'long' is not a number"),
        ("vcpus\n8", "vcpus,start,duration\n1,5,60", "may be a time"),
    ],
)
def test_an_unread_column_that_may_matter_casts_doubt(tmp_path, hosts, vms, advice):
    inventory = read(tmp_path, hosts, vms, use=Use.REPLAY)
    assert inventory.is_in_doubt
    assert advice in " ".join(inventory.warnings)


def test_other_unread_columns_are_only_named(tmp_path):
    hosts = "id,vcpus,rack,cpu model,vcpus_used\n1,8,r1,Xeon,2\n"
    inventory = read(
        tmp_path, hosts, "id,vcpus,owner,security groups,project_id\n1,1,me,default,p\n"
    )
    assert (len(inventory.warnings), inventory.is_in_doubt) == (2, False)


def test_an_alias_for_the_name_does_not_break_a_plan_with_default_names(tmp_path):
    inventory = read(tmp_path, "hostname,vcpus\na,8\nb,8\n", "vm,host,vcpus\nx,host-1,1\n")
    assert inventory.vms.host.tolist() == [1]


def test_the_column_option_maps_and_ignores(tmp_path):
    rules = ["Host=name", "Kerne=vcpus", "hosts:Platz=disk_gb", "vms:Platz=disk_mb", "b=disk_gb"]
    inventory = read(
        tmp_path,
        "Host,Kerne,Platz,licences\nn1,8,50,1\n",
        "name,Host,Kerne,Platz,b,vcpus,licences\nv,n1,2,2048,3,99,1\n",
        columns=[*rules, "licences="],
    )
    clean = read(tmp_path, "name,vcpus,disk_gb\nn1,8,50\n", "name,host,vcpus,disk_gb\nv,n1,2,5\n")
    assert (contents(inventory), inventory.is_in_doubt) == (contents(clean), False)


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        ("vcpus", "write HEADING=NAME"),
        ("vcpus=speed", "NAME must be one of"),
        ("hosts:name=lifetime_s", "NAME must be one of"),
        ("Kerne=vcpus", "no column 'Kerne' in either table"),
        ("Start=start_s", "no column 'Start' in the table of --vms"),
    ],
)
def test_a_bad_column_option_is_refused(tmp_path, rule, cause):
    with pytest.raises(BadInput, match=cause):
        read(tmp_path, columns=[rule])


@pytest.mark.parametrize(
    "table",
    [
        '"ID","Name","Status","Networks","Image","Flavor"\n"1","gpu","ACTIVE","","d","cpu"\n',
        '"ID","Hypervisor Hostname","State"\n1,"n1","up"\n',
        '"resource_class","reserved","total"\n"VCPU",0,32\n"DISK_GB",0,900\n',
        '[{"ID": "1", "Name": "a", "Flavor": "m1.small"}]',
    ],
)
@pytest.mark.parametrize("which", ["hosts", "vms"])
def test_a_list_without_sizes_points_to_snapshot(tmp_path, which, table):
    with pytest.raises(BadInput, match=r"holds no sizes.*vbp snapshot"):
        read(tmp_path, **{which: table})


def test_watts_and_costs(tmp_path):
    hosts = "count,vcpus,Power (kW),Price\n2,8,0.45,$1200.50\n1,8,700 W,900\n"
    found = read(tmp_path, hosts, cost="price").hosts
    assert (found.watts.tolist(), found.cost.tolist()) == ([450, 450, 700], [1200.5, 1200.5, 900])
    assert read(tmp_path, hosts, cost="watts").hosts.cost.tolist() == [450, 450, 700]
    assert read(tmp_path, hosts, cost="vcpus").hosts.cost.tolist() == [8, 8, 8]
    with pytest.raises(BadInput, match="no column 'euros'"):
        read(tmp_path, hosts, cost="euros")


def test_a_gap_in_watts_is_an_error_only_as_a_cost(tmp_path):
    hosts = "vcpus,watts\n8,300\n8,\n"
    inventory = read(tmp_path, hosts, "vcpus\n1\n")
    assert inventory.hosts.watts is None and "no kWh" in inventory.warnings[0]
    with pytest.raises(BadInput, match="row 3: watts '' is empty"):
        read(tmp_path, hosts, cost="watts")
