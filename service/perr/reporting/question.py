"""The question that a result answers: about whom, against whom, and over what time."""

from dataclasses import dataclass

from perr.reporting.view import View
from perr.result.wording import capital, listed, plain


@dataclass(frozen=True)
class Question:
    text: str
    who: str
    against: str
    time: str


def question(view: View) -> Question:
    """As the first of the view's answers takes it."""
    words = view.words
    ours = view.within_patient if view.answers[0].approach == "within_patient" else None
    treated = ours.treated if ours else view.flow.sizes["treated"]
    others = ours.on_comparator if ours else view.flow.sizes["control"]
    number = f"{others.prose} " if others and others.prose not in (None, "0") else ""
    alike = _alike(view, within_patient=ours is not None)
    if words.comparator:
        against = f"{number}patients who started {words.comparator}{alike}"
    elif ours:
        against = f"patients who had not started it by then{alike}"
    else:
        against = f"{number}patients who never started it{alike}"
    size = f"{treated.prose} " if treated.prose not in (None, "0") else ""
    return Question(
        text=f"Did {words.treatment} change the {words.rate}{words.against}?",
        who=capital(f"{size}patients who started {words.treatment}, set against their own past."),
        against=f"The same change in {against}.",
        time=f"{capital(follow_up(view))}.",
    )


def _alike(view: View, *, within_patient: bool) -> str:
    design = view.design
    if design.matching.use_given_sets and not (within_patient or design.has_comparator):
        return ", in the matched sets that were supplied"
    adjusted = design.within_patient.adjust if within_patient and design.within_patient else []
    names = [plain(name.replace("_", " "), 30) for name in dict.fromkeys([*design.matching.variables, *adjusted])]
    if len(names) > 4:
        names = [*names[:3], f"{len(names) - 3} more"]
    names += [f"recent {view.words.events}"] * within_patient
    return f", alike in {listed(names)}" if names else ". Nothing was matched on"


def follow_up(view: View) -> str:
    """The time after the start that the effect is about."""
    design = view.design
    span = f"up to {view.duration(design.post_window)}" if design.post_window else "all follow-up"
    if (stopping := design.on_treatment) is None:
        kept = "whether or not treatment went on"
    else:
        kept = "only while on treatment" + f" and for {view.duration(stopping.grace)} after" * bool(stopping.grace)
    return f"{span} from the start, {kept}" + ", and until any switch" * design.has_comparator
