"""Limits on how many VMs of one kind of owner share a host or a rack, compiled for the planners.

A ``model.Problem`` cannot hold these: its groups count by host, and a VM is in one of them at most.
So they stand beside it. The migration planner obeys them as it searches, and ``pack`` mends the
solver's plan afterwards.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from vbp_scheduler import model
from vbp_scheduler.solvers import rows

NO_LABEL = -1


class SpreadLimit:
    """At most ``most[label]`` VMs of a *label*, such as a project, in a *place*, such as a rack.

    A VM may always go to another host of the place where it is now. It counts there until the end
    of the plan, so that any move can be delayed or called off.

    VMs are those of a problem, and ``destination`` has a host or UNPLACED for each of them.

    :param label_of: each VM's label, or NO_LABEL.
    :param weight: how many of the cloud's VMs each stands for.
    :param source: each VM's present host, or UNPLACED.
    :param place_of: each host's place.
    :param residents: for each label (a row) and place (a column), the VMs that are there now.
    """

    def __init__(
        self,
        label_of: model.Ints,
        weight: model.Ints,
        source: model.Ints,
        place_of: model.Ints,
        most: model.Ints,
        residents: sparse.csr_array,
    ) -> None:
        self.label_of, self._weight, self._most = label_of, weight, most
        self._place_of = np.append(place_of, model.UNPLACED)
        self._own_place = self._place_of[source]
        self._by_label, self._by_place = residents, residents.T.tocsr()
        self._in_label_order = np.argsort(label_of, kind="stable")
        self._label_starts = np.searchsorted(
            label_of[self._in_label_order], np.arange(len(most) + 1)
        )
        self._labelled = self._in_label_order[self._label_starts[0] :]

    @property
    def kinds(self) -> model.Ints:
        """A row for each VM, equal for VMs that the limit treats alike."""
        traits = np.column_stack((self.label_of + 1, self._weight, self._own_place))
        return traits * (self.label_of != NO_LABEL)[:, None]

    def may_take(self, vm: int, destination: model.Ints) -> model.Bools:
        """Flag the hosts to which a VM may go, while the others keep their destinations."""
        if self.label_of[vm] == NO_LABEL:
            return np.ones(len(self._place_of) - 1, dtype=bool)
        places, most = self._place_of[:-1], self._most[self.label_of[vm]]
        has_room = self.others(vm, destination) + self._weight[vm] <= most
        return has_room | (places == self._own_place[vm])

    def others(self, vm: int, destination: model.Ints) -> model.Ints:
        """For each host, count the other VMs with this one's label in the host's place."""
        label = self.label_of.item(vm)
        others = self._in_label_order[self._label_starts[label] : self._label_starts[label + 1]]
        others = self._changing_place(others[others != vm], destination)
        count = rows.dense(self._by_label, label)
        np.add.at(count, self._place_of[destination[others]], self._weight[others])
        return count[self._place_of[:-1]]

    def may_join(self, vms: model.Ints, host: int, destination: model.Ints) -> model.Bools:
        """Flag the VMs of which any one may go to a host."""
        place, labels = self._place_of[host], self.label_of[vms]
        arriving = self._labelled[self._place_of[destination[self._labelled]] == place]
        arriving = self._changing_place(arriving, destination)
        count = rows.dense(self._by_place, place)
        np.add.at(count, self.label_of[arriving], self._weight[arriving])
        has_room = count[labels] + self._weight[vms] <= self._most[labels]
        return has_room | (labels == NO_LABEL) | (self._own_place[vms] == place)

    def crowded(self, destination: model.Ints) -> model.Ints:
        """Return the VMs that go to a place with too many of their label."""
        vms = self._changing_place(self._labelled, destination)
        labels, places = self.label_of[vms], self._place_of[destination[vms]]
        pair = rows.distinct(np.column_stack((labels, places)))[1]
        arriving = np.bincount(pair, self._weight[vms])[pair]
        return vms[arriving + self._residents(labels, places) > self._most[labels]]

    def as_rows(self, vms: model.Ints, hosts: model.Ints) -> tuple[sparse.csr_array, model.Ints]:
        """Return ``A`` and ``b`` of ``A x <= b``: ``x[i]`` like ``vms[i]`` go to ``hosts[i]``."""
        labels, places = self.label_of[vms], self._place_of[hosts]
        counted = np.flatnonzero((labels != NO_LABEL) & (places != self._own_place[vms]))
        pairs, row = np.unique(
            labels[counted] * len(self._place_of) + places[counted], return_inverse=True
        )
        label, place = np.divmod(pairs, len(self._place_of))
        matrix = sparse.csr_array(
            (self._weight[vms[counted]], (row, counted)), shape=(len(pairs), len(vms))
        )
        return matrix, np.maximum(self._most[label] - self._residents(label, place), 0)

    def _residents(self, labels: model.Ints, places: model.Ints) -> model.Ints:
        return np.ravel(self._by_label[labels, places]) if len(labels) else labels

    def _changing_place(self, vms: model.Ints, destination: model.Ints) -> model.Ints:
        places = self._place_of[destination[vms]]
        return vms[(places != model.UNPLACED) & (places != self._own_place[vms])]
