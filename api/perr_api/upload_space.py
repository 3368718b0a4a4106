"""The temporary disk that requests' bodies pass through, and each tenant's share of it."""

import shutil
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from perr.app.settings import Settings
from perr.errors import TooManyJobsError
from perr.limits import MIB

IN_MEMORY_BYTES = MIB  # A body up to this size never reaches the disk.


def temporary_disk_is_full() -> bool:
    return shutil.disk_usage(tempfile.gettempdir()).free < 16 * MIB


class UploadSpace:
    def __init__(self, settings: Settings) -> None:
        # A body is copied twice more while it is read, so a tenant that held a third of the disk could fill it.
        by_default = min(2 * settings.max_upload_bytes, shutil.disk_usage(tempfile.gettempdir()).total // 4)
        self._share = settings.max_spooled_bytes or by_default
        self._held: Counter[str] = Counter()

    @contextmanager
    def lent_to(self, tenant: str) -> Iterator[Callable[[int], None]]:
        """Gives the function that claims room for one body of that size. A tenant's only body always gets it."""
        own = 0

        def claim(size: int) -> None:
            nonlocal own
            if size <= max(own, IN_MEMORY_BYTES):
                return
            others = self._held[tenant] - own
            if others and others + size > self._share:
                detail = (
                    f"Your uploads in progress may hold {self._share:,} bytes. Send this one when another has ended."
                )
                raise TooManyJobsError("too_many_uploads", detail)
            self._held[tenant], own = others + size, size

        try:
            yield claim
        finally:
            self._held[tenant] -= own
