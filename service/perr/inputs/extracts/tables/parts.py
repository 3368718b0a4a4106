"""Tables in parts, such as `claims_2019` and `claims_2020`: which names belong together, in files or in a database."""

import fnmatch
import re
from collections.abc import Sequence

from perr.errors import MAX_NAME_LENGTH
from perr.inputs.extracts.names import quoted
from perr.inputs.extracts.selection import Selection
from perr.inputs.problems import ProblemCollector

_SHOWN = 5
# As in `Encounter.000`, `claims_2019-01`, `ev (2)`, `ev_part2`, `ev-00001-of-00009`, `1.Encounter` and `ip2019`
_PART_NUMBER = re.compile(
    r"^\d+[._-]|(?:[._ -](?:part[._-]?|of-)?\d+| ?\(\d+\)|(?<=[a-z])(?:19|20)\d\d(?:\d\d)?)+$", re.IGNORECASE
)


def stem_of(name: str) -> str:
    """A name without its part's number. Spark and Hive give their parts no other name."""
    name = name[:MAX_NAME_LENGTH]
    return "part" if re.match(r"part-\d|[\d_]+$", name) else _PART_NUMBER.sub("", name)


def fits(pattern: str, name: str) -> bool:
    """`*` stands for any characters. Letter case never matters."""
    return fnmatch.fnmatchcase(name.casefold(), re.sub(r"[?\[]", r"[\g<0>]", pattern.strip().casefold()))


def warn_of_unlike_parts(selection: Selection, names: Sequence[str], collector: ProblemCollector) -> None:
    """A `*` may also have caught a backup, or a view of the other parts. `names` have no folder or ending."""
    kinds = {re.sub(r"\d+", "0", "part" if stem_of(name) == "part" else name.casefold()): name for name in names}
    if len(kinds) > 1:
        collector.warn(
            "table_parts_unlike",
            f"`{selection.path('table')}` was read from parts whose names differ in more than a number, such as "
            f"{quoted(list(kinds.values())[:_SHOWN])}. If any repeats another's rows, list the parts that you mean.",
            len(names),
        )


def warn_of_parts_left_out(
    selection: Selection, others: Sequence[str], name_of_all: str | None, collector: ProblemCollector
) -> None:
    if others:
        remedy = f"name the table {quoted([name_of_all])}" if name_of_all else "give the part a list of tables"
        collector.warn(
            "table_parts_left_out",
            f"`{selection.path('table')}` does not include {quoted(others[:_SHOWN])}"
            f"{' and others' * (len(others) > _SHOWN)}, which may hold more of its rows. To read them all, {remedy}.",
            len(others),
        )
