"""How the API tells workers that the database holds work for them."""

from collections.abc import Sequence
from typing import Protocol


class Dispatcher(Protocol):
    """A wake-up may be lost or repeated: workers claim from the database, and a sweep reminds them."""

    def wake(self, job_id: str, parts: int) -> None:
        """Never blocks and never raises."""

    def remind(self, job_ids: Sequence[str]) -> None:
        """These jobs are still queued, so their wake-ups may have been lost."""

    def begin_shutdown(self) -> None:
        """The server is stopping, so any jobs that run inside it now have their time to finish."""

    def broker_is_up(self) -> bool | None:
        """None where there is no broker."""
