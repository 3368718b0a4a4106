"""What each counted event amounts to, such as its cost or its days in hospital."""

import numpy as np

from perr.arrays import Flags, Floats
from perr.cohort.model import Cohort
from perr.cohort.unreadable import unreadable_column
from perr.design import Design
from perr.errors import NotAnalysableError


def own_amounts(cohort: Cohort, design: Design) -> Floats:
    """Each record's. None may be empty or negative, since leaving those out would lower the total unseen."""
    events = cohort.events
    if design.amount == "given":
        amounts, what, where = events.amounts, "amount", "a column `amount`, or `event_amounts`"
    else:
        amounts = None if events.ends is None else (events.ends - events.times) / design.day
        what, where = "end", "a column `end`, or `event_ends`"
    needs = f'`amount: "{design.amount}"` needs each event’s {what}'
    if amounts is None:
        raise NotAnalysableError(f"no_event_{what}s", f"{needs}, and the cohort has none. Give them in {where}.")
    if not (amounts >= 0).all():
        unreadable = unreadable_column(cohort, cohort.outcome, "amounts" if what == "amount" else "ends")
        remedy = (
            "Write 0 for an event that cost nothing, and take each refund off its own event."
            if what == "amount"
            else "Fill them in, with the patient's exit for a stay that was not over."
        )
        fault = "empty" if np.isnan(amounts).any() else "negative"
        detail = f"{needs}, and some are {fault}. {remedy}" + (f" {unreadable.message}" if unreadable else "")
        raise NotAnalysableError(f"event_{what}s_unusable", detail)
    return amounts


def gathered(amounts: Floats, is_merged: Flags, is_counted: Flags) -> Floats:
    """For each counted record, its amount and those of the records after it that were merged into it."""
    stands_for = np.cumsum(~is_merged) - 1
    return np.asarray(np.bincount(stands_for, amounts), dtype=np.float64)[is_counted[~is_merged]]
