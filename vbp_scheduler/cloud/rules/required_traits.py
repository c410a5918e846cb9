"""A host must meet each of a VM's terms, and its max_unit must allow the VM's size.

``cloud.traits`` describes both. A term that begins with ``live:`` does not apply to a restart.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud import traits
from vbp_scheduler.cloud.rules import base

if TYPE_CHECKING:
    from vbp_scheduler.cloud.state import Cloud


class RequiredTraits(base.FixedRule):
    def requirements(self, vm: int) -> Iterator[tuple[str, model.Bools]]:
        for term in traits.split(self._binding(self.vms.required_traits[vm])):
            yield term, self._index.meeting(term)
        for column, most in self._max_units.items():
            amount = self.vms.demand[vm, column]
            yield f"a max_unit of {self.resources[column].describe(amount)}", most >= amount

    def host_noun(self, cloud: Cloud, vm: int, candidates: base.Candidates) -> str:
        if self.suits(vm)[candidates.flags].all():
            return candidates.noun
        return f"{candidates.noun} with the traits that it requires"

    def kinds(self) -> model.Ints:
        size_classes = [
            np.searchsorted(np.unique(most), self.vms.demand[:, column])
            for column, most in self._max_units.items()
        ]
        texts = list(set(self.vms.required_traits))
        binding = [self._binding(text) for text in texts]
        code_of_text = base.codes(binding, sorted(set(binding)))
        terms = code_of_text[base.codes(self.vms.required_traits, texts)]
        return np.column_stack([*size_classes, terms])

    def _binding(self, terms: str) -> str:
        return traits.without_live_only(terms) if self.purpose is base.Purpose.RESTART else terms

    @functools.cached_property
    def _index(self) -> traits.Index:
        return traits.Index(self.hosts.names, self.hosts.traits)

    @functools.cached_property
    def _max_units(self) -> dict[int, model.Floats]:
        """For each resource that some host limits: the most that each host gives to one VM."""
        limits = (self._index.max_unit(each.name) * each.scale for each in self.resources)
        return {column: most for column, most in enumerate(limits) if np.isfinite(most).any()}
