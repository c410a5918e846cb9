"""Which hosts have the CPU features that another host's running servers need.

Nova's libvirt driver compares the destination's CPU with the guest's named model or, if the guest
has none (``cpu_mode`` host-model or host-passthrough), with the source's own CPU.

No API shows ``cpu_mode``. But ``cpu_info`` lists a host's own features, while its traits in
Placement list those that its guests get. So a feature without its trait reveals a named model.
"""

from __future__ import annotations

import hashlib
from collections.abc import Collection, Iterator, Sequence

from vbp_scheduler.cloud import traits

_PREFIX = "HW_CPU_X86_"
_SAME_NAME = (
    "3dnow abm avx avx2 avx512bw avx512cd avx512dq avx512er avx512f avx512pf avx512vl bmi2 f16c "
    "fma4 mmx mpx sse sse2 sse4a ssse3 svm tbm vmx xop"
)
_OTHER_NAME = {
    "aes": "AESNI",
    "bmi1": "BMI",
    "fma": "FMA3",
    "pclmuldq": "CLMUL",
    "sha-ni": "SHA",
    "sse4.1": "SSE41",
    "sse4.2": "SSE42",
}
# Only long-standing traits: on an older Nova, a missing newer one would pass for a named model.
TRAIT_OF_FEATURE = {
    **{feature: _PREFIX + feature.upper() for feature in _SAME_NAME.split()},
    **{feature: _PREFIX + name for feature, name in _OTHER_NAME.items()},
}


class Cpus:
    """Both arguments have an entry for each host."""

    def __init__(self, cpu_infos: Sequence[object], offered: Sequence[Collection[str]]) -> None:
        self._features = list(map(_features, cpu_infos))
        reported = [
            frozenset(feature for feature, trait in TRAIT_OF_FEATURE.items() if trait in words)
            for words in offered
        ]
        # A host that is no newer than the common model hides nothing, but has the same traits.
        named_models = {
            shown
            for own, shown in zip(self._features, reported)
            if shown and own.intersection(TRAIT_OF_FEATURE) - shown
        }
        self._needed = [
            own & shown if shown in named_models else own
            for own, shown in zip(self._features, reported)
        ]
        self._trait_for = {needed: _trait(needed) for needed in set(self._needed)}

    def term(self, source: int) -> str:
        """What a live migration from this host asks of its destination."""
        return self._trait_for[self._needed[source]]

    def offers(self, host: int) -> Iterator[str]:
        """A host whose features are not known is left for Nova to refuse."""
        own = self._features[host]
        return (trait for needed, trait in self._trait_for.items() if needed <= own or not own)


def _features(cpu_info: object) -> frozenset[str]:
    return frozenset(cpu_info.get("features") or () if isinstance(cpu_info, dict) else ())


def _trait(features: frozenset[str]) -> str:
    """Hosts with one model name can differ in features, so the name is made from the features."""
    digest = hashlib.sha256(" ".join(sorted(features)).encode()).hexdigest()
    return traits.live_only(f"CPU_features_{digest[:8]}")
