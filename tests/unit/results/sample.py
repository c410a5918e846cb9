"""A result that consists of whatever a test gives it."""

from vbp_scheduler.results import description


class Sample(description.Description):
    succeeded = True

    def __init__(self, inventory=None, figures=(), tables=(), host_lists=(), advice=(), **report):
        self.inventory = inventory
        self._figures, self._tables, self._host_lists = figures, tables, host_lists
        self._advice, self._report = advice, report

    def warnings(self):
        return ()

    def figures(self):
        return self._figures

    def tables(self):
        return self._tables

    def host_lists(self):
        return self._host_lists

    def advice(self):
        return self._advice

    def csv_table(self):
        return self._tables[0]

    def report_parts(self):
        states = {description.AFTER: self.inventory.vms.host}
        parts = {"title": "Plan", "headline": "", "states": states, **self._report}
        return description.ReportParts(**parts)
