"""Warn of the columns that are not read, and mark the answer as doubtful if one may matter."""

from __future__ import annotations

import re
from collections.abc import Collection

from vbp_scheduler.errors import quote, quote_some
from vbp_scheduler.formats import columns, reading
from vbp_scheduler.formats.headings import exports
from vbp_scheduler.formats.headings.header import option
from vbp_scheduler.formats.sheet import Sheet

_MAX_NAMED = 20
_RULES_OF_VMS = "zone, host, group, policy or required_traits"
_RULES_OF_FLAVORS = "zone or required_traits"


def _any_word(words: str) -> re.Pattern[str]:
    return re.compile(rf"(^|_)({words})s?\d*(_|$)")


_RESOURCE = _any_word(
    "[vp]?[cg]pu|core|v?ram|mem|memory|disk|storage|ssd|hdd|nvme|scratch|iops|bandwidth|bw"
    "|huge_?page|fpga|tpu|accelerator|vf|sriov|pci|numa|resource|[kmgt]i?b|[kmg]bp|[kmg]bit"
)
_NO_AMOUNT = _any_word("id|uuid|name|device|config|weight|used|usage|use|free|active|updated|at")
_VM_RULE = _any_word(
    "(anti_?)?affinity|group|policy|policie|zone|az|aggregate|trait|pinned|pinning|dedicated"
    "|rule|constraint|hint|spec|requires|required|host|node|deleted"
)
_COUNT = re.compile("quantity|qty|amount|number|copies|replicas|instances")
_HOST_RULE = _any_word("maintenance|reserved|ratio|overcommit|down|offline|max|isolated")
_TIME = _any_word(
    "time(stamp)?|date|start(ed)?|end(ed)?|begin|stop(ped)?|created|creation|launched|boot(ed)?"
    "|arrival|departure|deleted|terminated|removed|lifetime|duration|runtime|hour|day|batch"
)
_HARMLESS = _any_word("security|updated|host_?(id|status)|host_?name|launched_on")
# Where a host stands matters only to --failure-domain.
_LOCATION = re.compile(
    "(rack|row|room|hall|cabinet|chassis|enclosure|pdu|pod|(failure|fault)_?domain)(_?(id|name))?"
)
_NUMBER = re.compile(r"[\d.,' ]+( ?[A-Za-z/]+)?")


def warn(hosts: Sheet, vms: Sheet, use: reading.Use, notes: reading.Notes) -> None:
    of_hosts = {columns.word(heading): cells for heading, cells in hosts.unread.items()}
    lacks_times = use is reading.Use.REPLAY and not all(
        vms.columns.keys() & keys
        for keys in ({"start_s", columns.CREATED}, {"lifetime_s", columns.DELETED})
    )
    doubted = set()
    for heading, cells in vms.unread.items():
        word = columns.word(heading)
        guess = _guess_from_both_tables(heading, cells, of_hosts[word]) if word in of_hosts else ""
        # RVTools has dozens of columns that only sound like sizes and rules.
        if not guess and cells and vms.export is not exports.RVTOOLS_VMS:
            guess = _guess_from_heading(heading, cells, _RULES_OF_VMS, lacks_times)
        if guess:
            doubted.add(word)
            _doubt(vms, heading, guess, notes)
    for heading, cells in hosts.unread.items():
        word = columns.word(heading)
        if cells and hosts.export is not exports.RVTOOLS_HOSTS and _HOST_RULE.search(word):
            doubted.add(word)
            guess = "a rule; a host's sizes must be what is usable, and 'enabled' its state"
            if re.search("ratio|overcommit", word):
                guess += " (--allocation-ratio multiplies the sizes)"
            _doubt(hosts, heading, guess, notes)
    for sheet in (hosts, vms):
        for heading, cells in sheet.unread.items():
            if _COUNT.fullmatch(columns.word(heading)) and _are_numbers(cells):
                doubted.add(columns.word(heading))
                _doubt(sheet, heading, f"a count: read it with {option(heading, 'count')}", notes)
        rest = [heading for heading in sheet.unread if columns.word(heading) not in doubted]
        if sheet is hosts:
            rest = [heading for heading in rest if not _LOCATION.fullmatch(columns.word(heading))]
        _list(sheet, [*rest, *sheet.repeats], notes)


def warn_of_flavors(flavors: Sheet, notes: reading.Notes) -> None:
    for heading, cells in flavors.unread.items():
        if cells and (
            guess := _guess_from_heading(heading, cells, _RULES_OF_FLAVORS, lacks_times=False)
        ):
            _doubt(flavors, heading, guess, notes)


def _guess_from_both_tables(
    heading: str, of_vms: Collection[str], of_hosts: Collection[str]
) -> str:
    """Guess, from its first cells, what a column in both tables is. Return "" if it is harmless."""
    if _NO_AMOUNT.search(word := columns.word(heading)) or _COUNT.fullmatch(word):
        return ""
    if _are_numbers(of_vms) and _are_numbers(of_hosts):
        return _as_resource(heading)
    if len(of_hosts) > 1 and not set(of_hosts).isdisjoint(of_vms):
        return f"a rule: read it with {option(heading, 'zone')}"
    return ""


def _guess_from_heading(heading: str, cells: Collection[str], rules: str, lacks_times: bool) -> str:
    """Guess, from its heading, what a column is. Return "" if it is harmless."""
    word = columns.word(re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", heading))
    if _HARMLESS.search(word) or set(cells) <= {"0", "{}", "[]"}:
        return ""
    if lacks_times and _TIME.search(word):
        names = "start_s, lifetime_s, created_at or deleted_at"
        return f"a time: read it with {option(heading, 'NAME')}, where NAME is {names}"
    if _RESOURCE.search(word) and not _NO_AMOUNT.search(word) and "%" not in heading:
        return _as_resource(heading)
    if _VM_RULE.search(word):
        return f"a rule: read it with {option(heading, 'NAME')}, where NAME is {rules}"
    return ""


def _are_numbers(cells: Collection[str]) -> bool:
    return bool(cells) and all(map(_NUMBER.fullmatch, cells))


def _as_resource(heading: str) -> str:
    name = re.sub("[^A-Z0-9]+", "_", columns.word(heading).upper()).strip("_") or "X"
    return f"a resource: read it with {option(heading, f'CUSTOM_{name}')} (or =disk_gb, =VGPU, ...)"


def _doubt(sheet: Sheet, heading: str, guess: str, notes: reading.Notes) -> None:
    notes.doubt(
        f"{sheet.path}: ignored the column {quote(heading)}, which may be {guess}; "
        f"{option(heading, '')} confirms that it does not matter"
    )


def _list(sheet: Sheet, headings: list[str], notes: reading.Notes) -> None:
    if headings:
        names = quote_some(headings, _MAX_NAMED)
        notes.warnings.append(
            f"{sheet.path}: ignored the column{'s' * (len(headings) > 1)} {names}"
        )
