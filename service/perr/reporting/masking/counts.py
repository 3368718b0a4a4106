"""A count as the reader may see it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Count:
    """Text only, so that no hidden value can reach a page. `prose` is None if there is nothing to say."""

    text: str
    prose: str | None
    exact: bool = False

    def __str__(self) -> str:
        return self.text


# A count of any size that would give a small one away.
WITHHELD = Count("masked", None)


@dataclass(frozen=True)
class Mask:
    below: int

    def small(self, *counts: float) -> bool:
        """Whether any of the counts must not be shown. Differences count with either sign."""
        return any(0 < abs(count) < self.below for count in counts)

    def show(self, count: int) -> Count:
        if self.small(count):
            return Count(f"<{self.below}", f"fewer than {self.below}")
        return Count(f"{count:,}", f"{count:,}", exact=True)

    def placeholder(self, count: int) -> int:
        """The same value for every small count, so that a total made from it says nothing of the true one."""
        return self.below // 2 if self.small(count) else count


def about(total: int) -> Count:
    """A total made from placeholders. Rounding a true total would not do: chains of them can be solved."""
    rounded = max(10, (total + 5) // 10 * 10)
    return Count(f"≈{rounded:,}", f"about {rounded:,}")
