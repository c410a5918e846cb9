"""Credentials change while the service runs."""

from __future__ import annotations

from vbp_scheduler.openstack.api import Api, ApiOutage, CloudError
from vbp_scheduler.optimization.service.journal import Journal


class LoginFailed(CloudError):
    """The service must end: to go on trying would hide that, and could lock the account."""


class Login:
    def __init__(self, api: Api, journal: Journal) -> None:
        self._api, self._journal = api, journal
        self._refused: set[str] = set()  # the steps that have not worked since a new login

    def worked(self, step: str) -> None:
        self._refused.discard(step)

    def failed(self, step: str, error: BaseException | None) -> None:
        """After a 401, read the credentials again. Raise LoginFailed if that does not help."""
        if not isinstance(error, CloudError) or error.status != 401:
            return
        if step in self._refused:
            raise LoginFailed(f"the cloud refuses the credentials, even read again: {error}")
        try:
            self._api.log_in_again()
        except ApiOutage:
            return  # the next 401 brings another try
        except CloudError as new_error:
            raise LoginFailed(f"the cloud refuses the credentials: {new_error}") from None
        self._refused.add(step)
        self._journal.say("the credentials were refused, and have been read again")
