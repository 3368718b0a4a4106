"""Requests that are well formed, but that the state of the service does not allow."""


class RefusedError(Exception):
    """`code` is stable, for programs; `detail` says what to do."""

    def __init__(self, code: str, detail: str) -> None:
        self.code = code
        self.detail = detail
        super().__init__(code, detail)

    def __str__(self) -> str:
        return self.detail


class NotFoundError(RefusedError):
    """It does not exist, or it is another tenant's. The two look the same."""


class ConflictError(RefusedError):
    """The job is not in the state that the request needs."""


class GoneError(RefusedError):
    """The patient-level data has been deleted."""


class TooManyJobsError(RefusedError):
    """The tenant has as many unfinished jobs as it may."""


class SetupError(RefusedError):
    """The command cannot run with these settings or this database."""
