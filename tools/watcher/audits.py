"""Watcher as an administrator uses it, through its API."""

import keystoneauth1.adapter

from tools.cloud import catalog, processes
from tools.watcher import services

GOAL = "server_consolidation"
_UNDER_WAY = ("PENDING", "ONGOING")


class Watcher:
    def __init__(self):
        session = catalog.connect().session
        self._api = keystoneauth1.adapter.Adapter(session, service_type=services.SERVICE_TYPE)

    def request(self, method, path, body=None):
        reply = self._api.request(f"/v1{path}", method, json=body)
        return reply.json() if reply.content else None

    def audit(self, strategy, scope=(), **parameters):
        """Audit the cloud as it is now. Return the action plan, which waits for approval."""
        services.forget_the_cloud()
        count = len(self.request("GET", "/audit_templates")["audit_templates"])
        body = {"name": f"audit-{count}", "goal": GOAL, "strategy": strategy, "scope": list(scope)}
        template = self.request("POST", "/audit_templates", body)["uuid"]
        body = {"audit_template_uuid": template, "audit_type": "ONESHOT", "parameters": parameters}
        audit = self.request("POST", "/audits", {**body, "name": f"audit-{count}"})["uuid"]
        if self._ended(f"/audits/{audit}", services.DECISION_ENGINE)["state"] != "SUCCEEDED":
            log = processes.log_of(services.DECISION_ENGINE)
            raise processes.CloudError(f"the audit has failed: see {log}")
        [plan] = self.request("GET", f"/action_plans/detail?audit_uuid={audit}")["action_plans"]
        return plan

    def actions(self, plan):
        return self.request("GET", f"/actions/detail?action_plan_uuid={plan['uuid']}")["actions"]

    def carry_out(self, plan):
        """Approve a plan, and return its actions once the applier is done."""
        if plan["state"] == "RECOMMENDED":
            self.request("POST", f"/action_plans/{plan['uuid']}/start")
            self._ended(f"/action_plans/{plan['uuid']}", "watcher-applier")
        return self.actions(plan)

    def _ended(self, path, service):
        def ended():
            found = self.request("GET", path)
            return found["state"] not in _UNDER_WAY and found

        return processes.wait_for(path, ended, needs=service)
