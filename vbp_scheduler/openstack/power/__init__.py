"""Take a host out of service and switch it off, and bring it back.

``parked`` disables and enables its service, and ``commands`` runs the operator's power commands.
``host_roles`` says what else would go off with it, ``masakari`` keeps its HA from reacting, and
``uptime`` shows whether its hypervisor answers again.
"""
