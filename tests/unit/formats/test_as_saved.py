"""Tables as people save them give the same answer as clean ones."""

import codecs

import pytest

from tests.unit.formats.reading import contents, gzipped, read

HOSTS = "name,vcpus,ram_gb,zone\nnœud,48,127.5,Zürich\nbig,64,256,east\n"
VMS = (
    "name,vcpus,ram_gb,zone,host,group,policy\n"
    "café,2,0.5,Zürich,nœud,db,anti-affinity\n"
    "web,4,1.125,,,,\n"
)


def each_line(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines())


def each_cell(change):
    return each_line(lambda line: ",".join(map(change, line.split(","))))


def header(change):
    return lambda text: change(text.partition("\n")[0]) + "\n" + text.partition("\n")[2]


def german(text):
    return text.replace(",", ";").replace(".", ",").replace("\n", "\r\n")


WAYS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "utf-8 with a stray byte": lambda text: text.encode() + b"\xa0\n",
    "gzip": lambda text: gzipped(text.encode("utf-16")),
    "tabs": lambda text: text.replace(",", "\t"),
    "semicolons and decimal commas": german,
    "excel's separator line": lambda text: "sep=;\r\n" + german(text),
    "carriage returns": lambda text: text.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "upper-case header": header(str.upper),
    "header in words": header(lambda line: line.replace("ram_gb", "RAM (GB)")),
    "stray spaces": each_cell(lambda cell: f" {cell}\xa0 "),
    "all quoted": each_cell(lambda cell: f' "{cell}"'),
    "a title": lambda text: 'Our fleet; by vcpus, in "2026\n\n' + text,
    "a title that names a resource": lambda text: "vCPUs,,,\n2026,,,\n" + text,
    "empty rows": each_line(lambda line: f"\n,,,\n{line}\n  "),
    "an extra column": each_line(lambda line: f'"two\tcells, or one",{line}'),
    "empty columns": each_line(lambda line: f",{line},,"),
    "short rows": each_line(lambda line: line.rstrip(",")),
}


@pytest.mark.parametrize("way", WAYS)
def test_a_way_of_saving_changes_nothing(tmp_path, way):
    save = WAYS[way]
    assert contents(read(tmp_path, save(HOSTS), save(VMS))) == contents(read(tmp_path, HOSTS, VMS))


def test_hosts_zones_and_policies_are_found_in_any_letter_case(tmp_path):
    typed = VMS.replace("Zürich,nœud,db,anti-affinity", "ZÜRICH,Nœud,db,Anti_Affinity")
    assert contents(read(tmp_path, HOSTS, typed)) == contents(read(tmp_path, HOSTS, VMS))


def test_a_row_of_totals_is_left_out_with_a_warning(tmp_path, caplog):
    summed = read(tmp_path, HOSTS + "Total,112,383.5,\n", VMS)
    assert contents(summed) == contents(read(tmp_path, HOSTS, VMS))
    assert "hosts.csv, row 4: ignored this row of totals" in caplog.text


@pytest.mark.parametrize(("name", "code_page"), [("узел", "cp1251"), ("Źródło", "cp1250")])
def test_another_code_page_is_guessed_aloud_or_named(tmp_path, caplog, name, code_page):
    vms = f"name,vcpus,ram_gb\n{name},1,2\n".encode(code_page)
    assert read(tmp_path, vms=vms, encoding=code_page).vms.names == [name]
    assert not caplog.messages
    assert read(tmp_path, vms=vms).vms.demand.tolist() == [[1, 2048]]
    assert "--encoding" in caplog.text
