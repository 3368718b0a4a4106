"""How a long computation tells its caller where it is. The caller may raise to stop it."""

from collections.abc import Callable

Progress = Callable[[str, float], None]
StageProgress = Callable[[float], None]


def silent(*_: object) -> None:
    """For callers who do not want to know."""
