"""The answer of ``vbp explain``, as text or JSON. ``vbp apply`` reads the JSON's moves."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Iterator, Sequence

from vbp_scheduler.cloud.inventory import NOWHERE
from vbp_scheduler.errors import name_some
from vbp_scheduler.explanation.answer import Explanation
from vbp_scheduler.results.render import as_data, as_text

_LINE_WIDTH = 100
_MOST_DESTINATIONS = 20


def text(answer: Explanation) -> Iterator[str]:
    inventory, server = answer.inventory, answer.server
    demand = zip(inventory.resources, inventory.vms.demand[answer.vm].tolist())
    facts = {
        "Server": f"{server.name} ({server.id})",
        "Status": server.status,
        "Host": _host(answer) or "none",
        "Needs": ", ".join(resource.describe(amount) for resource, amount in demand if amount),
        "Zone": inventory.vms.zones[answer.vm],
        "Traits": inventory.vms.required_traits[answer.vm],
    }
    if group := inventory.group_of(answer.vm):
        facts["Group"] = f"{group.name} ({group.policy.value})"
    yield from as_text.facts([(key, as_text.printable(v)) for key, v in facts.items() if v])
    yield from _paragraph(answer.verdict)
    if hosts := _names(answer, answer.destinations):
        more = len(hosts) - _MOST_DESTINATIONS
        listed = ", ".join(hosts[:_MOST_DESTINATIONS]) + (f" and {more:,} more" * (more > 0))
        would = "would then take" if answer.can_move is False else "take"
        yield from _paragraph(f"Hosts that {would} it: {listed}")
    for refusal in answer.refusals:
        hosts = _names(answer, refusal.hosts)
        yield "\n" * (refusal is answer.refusals[0])
        yield from _item(f"Not {name_some(hosts)}: {refusal.reason}.")
    yield from _paragraph(answer.remedy)
    if moves := _moves(answer):
        yield "\n"
        rows = [(move["vm"], move["source"], move["destination"]) for move in moves]
        yield from as_text.table(("VM", "From", "To"), rows)
    yield from _paragraph(" ".join(answer.next_round))
    if answer.unseen:
        yield from _paragraph("What the APIs do not show:")
        for sentence in answer.unseen:
            yield from _item(sentence)


def json_text(answer: Explanation, warnings: Sequence[str]) -> Iterator[str]:
    document = {
        "server_id": answer.server.id,
        "name": answer.server.name,
        "status": answer.server.status,
        "host": _host(answer),
        "verdict": answer.verdict,
        "can_move": answer.can_move,
        "destinations": _names(answer, answer.destinations),
        "refusals": [
            {"hosts": _names(answer, hosts), "reason": reason} for hosts, reason in answer.refusals
        ],
        "remedy": answer.remedy,
        "hosts_to_wake": _names(answer, answer.wake),
        "moves": _moves(answer),
        "ordered": True,
        "emptied_hosts": [],
        "next_round": " ".join(answer.next_round),
        "not_shown": answer.unseen,
        "warnings": warnings,
    }
    return as_data.json_text(document)


def _moves(answer: Explanation) -> list[dict[str, object]]:
    vms, hosts = answer.inventory.vms, answer.inventory.hosts.names
    return [
        {
            "vm": vms.names[vm],
            "source": hosts[source],
            "destination": hosts[destination],
            "server_id": vms.server_ids[vm],
            "after": after,
        }
        for (vm, source, destination), after in zip(answer.moves, answer.after)
    ]


def _host(answer: Explanation) -> str | None:
    host = answer.inventory.vms.host[answer.vm]
    return None if host == NOWHERE else answer.inventory.hosts.names[host]


def _names(answer: Explanation, hosts: Iterable[int]) -> list[str]:
    return [answer.inventory.hosts.names[host] for host in hosts]


def _paragraph(words: str) -> Iterator[str]:
    if words:
        yield f"\n{_wrapped(words)}\n"


def _item(words: str) -> Iterator[str]:
    yield f"{_wrapped(words, initial_indent='- ', subsequent_indent='  ')}\n"


def _wrapped(words: str, initial_indent: str = "", subsequent_indent: str = "") -> str:
    return textwrap.fill(
        as_text.printable(words),
        _LINE_WIDTH,
        initial_indent=initial_indent,
        subsequent_indent=subsequent_indent,
        break_long_words=False,
        break_on_hyphens=False,
    )
