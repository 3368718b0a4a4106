"""Did a treatment change the rate of a recurrent event? Prior event rate ratio (PERR) analysis.

The names in `__all__` are public. The modules behind them are not.

Example:
    >>> cohort = perr.read_cohort(*perr.example_tables())
    >>> design = {"matching": {"exact": ["sex", "cancer_type"]}, "prior_window": 150, "post_window": 150}
    >>> perr.analyse(cohort, design).recommendation.conclusion
    'lower'
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

if TYPE_CHECKING:
    from perr.cohort.model import Cohort
    from perr.design import Design
    from perr.errors import InvalidInputError, NotAnalysableError
    from perr.library import Figure, analyse, example_tables, extract, figure, read_cohort, report
    from perr.reporting.notebook import Result

__all__ = [
    "Cohort",
    "Design",
    "Figure",
    "InvalidInputError",
    "NotAnalysableError",
    "Result",
    "analyse",
    "example_tables",
    "extract",
    "figure",
    "read_cohort",
    "report",
]
_HOMES = {
    "Cohort": "perr.cohort.model",
    "Design": "perr.design",
    "InvalidInputError": "perr.errors",
    "NotAnalysableError": "perr.errors",
    "Result": "perr.reporting.notebook",
}


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:  # A type checker would otherwise accept any name.

    def __getattr__(name: str) -> object:
        """Each name is loaded on first use, so that `import perr` is quick."""
        if name not in __all__:
            raise AttributeError(f"module 'perr' has no attribute {name!r}")
        return getattr(import_module(_HOMES.get(name, "perr.library")), name)
