"""A table that cannot be used gets one line with file, row and cause."""

import pytest

from tests.unit.formats.reading import gzipped, read
from vbp_scheduler.errors import BadInput
from vbp_scheduler.formats import limits

MANY_CLASSES = ",".join(f"CUSTOM_{n}" for n in range(65))


@pytest.mark.parametrize(
    ("vms", "row", "cause"),
    [
        ("", 1, "the file is empty"),
        ("\n1,2\n", 2, "no header names a resource"),
        ("Title\n\nvcpus,rack\n1,a\n\n-1,b\n", 6, "vcpus '-1' is negative"),
        ('name,vcpus\n"two\nlines",1\nb,four\n', 4, "vcpus 'four' is not a number"),
        ("vcpus\nNaN\n", 2, "is not a number"),
        ("vcpus\n1e999999999\n", 2, "is not a number"),
        ("ram_gb\n1e12\n", 2, "is too large"),
        ("vcpus,ram_gb\n1,\n", 2, "ram_gb is empty"),
        ("vcpus,ram_gb\n1,0,5\n", 2, "3 cells under 2 headings"),
        ('vcpus,name\n1,a\n1,"b\n1,c\n', 3, "quotation mark is never closed"),
        ('vcpus,name\n1,a\n1,"b\n' + "1,c\n" * 50_000, 3, "quotation mark is never closed"),
        ('vcpus,ram_gb\n1,"1,024"\n', 2, "'1,024' is ambiguous"),
        ("vcpus;ram_gb\n1;1.024\n", 2, "'1.024' is ambiguous"),
        ("vcpus;disk_gb\n1;2,048\n", 2, "'2,048' is ambiguous"),
        ("ram_mb,ram_gb\n1024,1\n", 1, "'ram_mb' and 'ram_gb' give the same thing"),
        ("vcpus,RAM\n1,2\n", 1, "'RAM' is ambiguous; name it ram_mb or ram_gb"),
        ("name,vcpus\na,1\nb,1\na ,1\n", 4, "duplicate name 'a', first used in row 2"),
        ("name,count,vcpus\na-1,1,1\na,2,1\n", 3, "duplicate name 'a-1'"),
        ("vcpus,host\n1,h\n1,other\n", 3, "host 'other' is unknown"),
        ("vcpus,count\n1,1.5\n", 2, "is not a whole number"),
        ("vcpus,movable\n1,maybe\n", 2, "is neither true nor false"),
        ("vcpus,lifetime_s\n1,-5\n", 2, "is negative"),
        ("vcpus,group\n1,g\n", 2, "group 'g' has no policy"),
        ("vcpus,policy\n1,affinity\n", 2, "policy is given, but no group"),
        ("vcpus,group,policy\n1,g,apart\n", 2, "is not one of affinity"),
        ("vcpus,group,policy\n1,g,affinity\n1,g,anti-affinity\n", 3, "another policy in row 2"),
        ("vcpus,group,policy,max_server_per_host\n1,g,affinity,2\n", 2, "only anti-affinity"),
        ("vcpus,group,policy,max_server_per_host\n1,g,anti-affinity,0\n", 2, "at least 1"),
        ("vcpus,count\n1,2000000\n1,1\n", 3, "more than 2,000,000 VMs"),
        (MANY_CLASSES + "\n", 1, "more than 64 dimensions"),
        (MANY_CLASSES.partition("CUSTOM_1,")[2] + "\n", 1, "more than 64 dimensions"),
        ("vcpus\n1\n\0\n", 3, "NUL"),
        (b"\xef\xbb\xbfvcpus\n1\n\xff\n", 3, "not valid utf-8"),
        (gzipped(b"vcpus\n" + b"," * 10**6), 2, "the line is longer"),
        ("vcpus,name\n1,a\n1," + "b" * 140_000 + "\n1,c\n", 3, "the line is longer"),
        ("vcpus,name\r1,a\r1," + "b" * 140_000, 3, "the line is longer"),
        (gzipped(b"vcpus\n1\n")[:-6], None, "damaged or cut short"),
        (b"PK\x03\x04", None, "save the table as CSV"),
    ],
    ids=lambda value: ascii(value)[:40],
)
def test_the_error_names_file_row_and_cause(tmp_path, caplog, vms, row, cause):
    with pytest.raises(BadInput) as caught:
        read(tmp_path, vms=vms)
    assert (caught.value.file.name, caught.value.row) == ("vms.csv", row)
    assert cause in caught.value.cause
    assert "\n" not in str(caught.value)
    assert not caplog.messages


def test_the_most_hosts_are_read_and_one_more_is_refused(tmp_path):
    rows = b"vcpus\n" + b"8\n" * limits.HOSTS
    assert len(read(tmp_path, gzipped(rows)).hosts.names) == 100_000
    with pytest.raises(BadInput, match="row 100002: more than 100,000 hosts"):
        read(tmp_path, gzipped(rows + b"8\n"))


def test_a_gzip_file_is_refused_before_its_end_is_read(tmp_path):
    endless = gzipped(b"\n" * 2 * limits.FILE_LINES) + b"damage that is never reached"
    with pytest.raises(BadInput, match="too large"):
        read(tmp_path, vms=endless)


def test_a_fleet_needs_a_host(tmp_path):
    with pytest.raises(BadInput, match="no host"):
        read(tmp_path, "vcpus\n")
