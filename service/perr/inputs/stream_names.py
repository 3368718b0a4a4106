"""The rules for the names of streams, the same for JSON and files. No message quotes a name that breaks one."""

from collections.abc import Callable, Sequence

import numpy as np

from perr.arrays import Ints
from perr.cohort.names import EVENTS, covariate_name
from perr.cohort.unreadable import FEW_PATIENTS
from perr.inputs.parsing.json_columns import UNSTORABLE
from perr.inputs.problems import Place, ProblemCollector
from perr.limits import Limits

LONGEST_NAME = 60

_REMEDY = "give each kind of record one short name, such as `admissions`, and no ids or free text"
_MOST_SPELLINGS = 20


def stream_names(
    written: Sequence[str], place: Callable[[int], Place], whole: Place, limits: Limits, collector: ProblemCollector
) -> tuple[list[str], Ints]:
    """The names, and the position in them of each distinct text. `place` gives where a text first stands."""
    spelt = [covariate_name(text) for text in written[: _MOST_SPELLINGS * limits.max_streams + 1]]
    names = {name: k for k, name in enumerate(dict.fromkeys(spelt))}
    if len(names) > limits.max_streams or len(spelt) < len(written):
        raise whole.refusal(f"has more than the {limits.max_streams:,} streams allowed (PERR_MAX_STREAMS); {_REMEDY}")
    for name in names:
        if name == EVENTS:
            detail = f"names a stream `{EVENTS}`, as the cohort's own events are called; choose another name"
        elif not 0 < len(name) <= LONGEST_NAME or UNSTORABLE.search(name) or not name.isprintable():
            detail = f"needs a name of 1 to {LONGEST_NAME} characters, none of them invisible; {_REMEDY}"
        else:
            continue
        collector.extend([place(spelt.index(name)).problem(detail)])
    return list(names), np.array([names[name] for name in spelt], dtype=np.int64)


def refuse_personal_names(
    names: list[str], stream: Ints, owner: Ints, id_of: Callable[[int], str | None], whole: Place
) -> None:
    """Streams that each belong to one patient are ids or notes, which would reach descriptions and messages."""
    known = owner >= 0
    least, greatest = np.full(len(names), np.iinfo(np.int64).max), np.full(len(names), -1)
    np.minimum.at(least, stream[known], owner[known])
    np.maximum.at(greatest, stream[known], owner[known])
    sole = {name: int(first) for name, first, last in zip(names, least, greatest, strict=True) if first == last}
    is_id = [name == covariate_name(id_of(patient) or "") for name, patient in sole.items()]
    if len(set(sole.values())) >= FEW_PATIENTS or (is_id and all(is_id)):
        raise whole.refusal(f"has names that each belong to one patient; {_REMEDY}")
