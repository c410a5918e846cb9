import pytest

from tests.unit.formats.reading import gzipped
from vbp_scheduler.errors import BadInput
from vbp_scheduler.formats import benchmark_files


def read(folder, name, text):
    data = text.encode()
    (folder / name).write_bytes(gzipped(data) if name.endswith(".gz") else data)
    return benchmark_files.read(folder / name)


@pytest.mark.parametrize("name", ["a.vbp", "A.VBP", "a.vbp.gz"])
def test_vbp_expands_counts_and_has_a_host_for_each_vm(tmp_path, name):
    inventory = read(tmp_path, name, "\ufeff2\r\n10 20\n\n2\n4\t5 2\n6 7 1\n")
    assert inventory.hosts.capacity.tolist() == [[10, 20]] * 3
    assert inventory.vms.demand.tolist() == [[4, 5], [4, 5], [6, 7]]
    assert (inventory.hosts.names[-1], inventory.vms.names[-1]) == ("host-2", "vm-2")


@pytest.mark.parametrize(
    ("top", "capacity"),
    [("2\n16\n32", [[16, 32]] * 2), ("2,1\n16,32\n32,128", [[16, 32], [16, 32], [32, 128]])],
)
def test_vmp_has_one_or_two_host_types(tmp_path, top, capacity):
    inventory = read(tmp_path, "a.vmp", f"tiny\n{top}\n2\n6 26 2\n3 40 10\n")
    assert inventory.hosts.capacity.tolist() == capacity
    assert inventory.vms.demand.tolist() == [[6, 26], [3, 40]]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.vbp", "1\n10\n2\n4 1\n", "row 4: the file ends where an item"),
        ("a.vbp", "1\n10\n1\n4 1\n5 1\n", "row 5: there are more lines"),
        ("a.vbp", "2\n10 10\n1\n4 1\n", "row 4: expected an item's sizes and count: 3"),
        ("a.vbp", "1\n10\n1\n-4 1\n", "row 4: -4 .* is negative"),
        ("a.vbp", "1\nten\n", "row 2: 'ten' .* is not a whole number"),
        ("a.vbp", "65\n", "row 1: more than 64 dimensions"),
        ("a.vbp", "1\n10\n1\n4 2000001\n", "row 4: more than 2,000,000 VMs"),
        ("a.vmp", "x\n100001\n", "row 2: more than 100,000 hosts"),
        ("a.csv", "vcpus\n1\n", "tables go after --hosts and --vms"),
    ],
)
def test_a_bad_instance_is_refused_with_row_and_cause(tmp_path, name, text, message):
    with pytest.raises(BadInput, match=message):
        read(tmp_path, name, text)
