"""Other names for our columns: Nova's, the ``openstack`` client's, and those that state a unit."""

from __future__ import annotations

import re
from fractions import Fraction

from vbp_scheduler.formats import columns, units
from vbp_scheduler.formats.columns import Meaning

# Patterns are for a heading in lower case, without spaces or punctuation. Within each tuple, an
# earlier name wins over a later one.
_ZONE = ("(osextaz)?availabilityzone|az",)
_FIELDS = {
    "host": {
        "zone": _ZONE,
        "count": ("qty|quantity|hostcount|(number|num|no)ofhosts",),
        "name": ("hypervisorhostname", "hostname|host|hypervisor|node"),
        columns.STATE: ("state|status|(service|connection)(state|status)",),
        columns.OUT: ("disabled|forceddown|(in)?maintenance(mode)?|deleted",),
    },
    "VM": {
        "zone": _ZONE,
        "count": ("qty|quantity|copies|(vm|instance)count|(number|num|no)of(vms|instances)",),
        "name": ("displayname|(vm|server|instance)name", "hostname"),
        "host": ("(osextsrvattr)?hypervisorhostname|node|hypervisor", "osextsrvattrhost"),
        "server_id": ("(instance|server)?uuid|instanceid", "id"),
        "group": ("servergroup(name|id)?",),
        "project": ("(project|tenant)id", "(project|tenant)(name)?"),
        columns.CREATED: (
            "(created(at|on)?|creat(e|ion)(date|time))(utc)?",
            "((ossrvusg)?launched(at)?|start(ed)?(at|date|time)?)(utc)?",
        ),
        columns.DELETED: (
            "(deleted(at|on)|delet(e|ion)(date|time))(utc)?",
            "((ossrvusg)?terminated(at)?|end(ed)?(at|date|time)?)(utc)?",
        ),
    },
}
_FILLER = (
    "(?:total|size|capacity|usable|installed|physical|flavor|in|num|number|of|no|nr|count"
    "|requested|{})*"
)
_SIZE, _TIME = "|".join(units.BYTES), "|".join(units.SECONDS)
# "Allocated" and the like give a VM's size. On a host they mean what is used, and are no alias.
_WORDS_FOR_SIZE = {"host": "total", "VM": "allocated|provisioned|assigned"}
_FLAVOR_UNITS = {"flavorram": "mb", "flavordisk": "gb", "flavorephemeral": "gb"}


def meaning(heading: str, kind: columns.TableKind) -> Meaning | None:
    word = columns.word(heading).replace("_", "")
    if "%" in heading:
        return None
    for key, patterns in _FIELDS.get(kind.noun, {}).items():
        for rank, pattern in enumerate(patterns, columns.ALIAS):
            if re.fullmatch(pattern, word):
                return Meaning(key, rank=rank)
    if kind is columns.HOSTS and (
        power := re.fullmatch("(?:power(?:draw)?(?:in)?)?(k?)w(?:atts?)?", word)
    ):
        return Meaning(columns.WATTS, Fraction(1000 if power[1] else 1), columns.ALIAS)
    if kind is not columns.HOSTS and (
        time := re.fullmatch(f"(start|lifetime|duration|runtime)(?:in)?({_TIME})", word)
    ):
        key = "start_s" if time[1] == "start" else "lifetime_s"
        return Meaning(key, Fraction(units.SECONDS[time[2]]), columns.ALIAS)
    return _resource(word + _FLAVOR_UNITS.get(word, ""), kind)


def _resource(word: str, kind: columns.TableKind) -> Meaning | None:
    filler = _FILLER.format(_WORDS_FOR_SIZE.get(kind.noun, "total"))

    def named(nouns: str) -> re.Match[str] | None:
        return re.fullmatch(f"{filler}(?:{nouns}){filler}(?P<unit>{_SIZE})?", word)

    for key, rank, nouns in (
        (columns.VCPU, 0, "vcpus?|vcores?"),
        (columns.VCPU, 1, "cpus?|(?:cpu)?cores?"),
        ("PCPU", 0, "pcpus?"),
        ("VGPU", 0, "vgpus?"),
        (columns.GPU, 0, "gpus?"),
    ):
        if (match := named(nouns)) and not match["unit"]:
            return Meaning(key, rank=columns.ALIAS + rank)
    for key, part, nouns in (
        (columns.MEMORY, "", "ram|mem|memory"),
        (columns.DISK, "", "(?:local)?(?:disk(?:space)?|storage)|local"),
        (columns.DISK, "root", "root(?:disk)?"),
        (columns.DISK, "ephemeral", "ephemeral(?:disk)?"),
        (columns.DISK, "swap", "swap(?:disk)?"),
    ):
        if (match := named(nouns)) and not (part and kind is columns.HOSTS):
            unit = match["unit"] or {"swap": "mb", "ephemeral": "gb"}.get(part)  # as in a flavor
            return Meaning(key, units.size(unit, key) if unit else None, columns.ALIAS, part)
    return None
