"""A few slots that tenants take in turn, by the same rule as the queue of jobs."""

import asyncio
import time
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager


class FairSlots:
    def __init__(self, count: int) -> None:
        self._count = count
        self._held: Counter[str] = Counter()
        self._served_at: dict[str, float] = {}
        self._waiting: dict[asyncio.Event, str] = {}  # In order of arrival

    @property
    def in_use(self) -> int:
        return self._held.total()

    @asynccontextmanager
    async def held_by(self, tenant: str) -> AsyncIterator[None]:
        """Waits for the tenant's turn."""
        turn = asyncio.Event()
        self._waiting[turn] = tenant
        self._hand_out()
        try:
            await turn.wait()
            yield
        finally:
            self._waiting.pop(turn, None)
            self._held[tenant] -= turn.is_set()
            self._hand_out()

    def _hand_out(self) -> None:
        while self._waiting and self.in_use < self._count:
            turn, tenant = min(
                self._waiting.items(), key=lambda waiter: (self._held[waiter[1]], self._served_at.get(waiter[1], 0))
            )
            del self._waiting[turn]
            self._held[tenant] += 1
            self._served_at[tenant] = time.monotonic()
            turn.set()
