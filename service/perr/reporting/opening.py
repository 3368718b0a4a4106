"""The summary as plain text, for a terminal or a notebook."""

from dataclasses import dataclass

from perr.reporting.answer import amount_in_words, answer, outcome_in_words
from perr.reporting.estimates import METHOD_NAMES, ReportedEstimate
from perr.reporting.explanations import explanations
from perr.reporting.question import question
from perr.reporting.view import View
from perr.result.wording import capital, interval, ratio, with_interval


@dataclass(frozen=True)
class Paragraph:
    heading: str
    lines: list[str]
    judged: ReportedEstimate | None = None

    @property
    def verdict_line(self) -> str:
        return f"Verdict: {self.judged.verdict.status}. {self.judged.judgement}" if self.judged else ""

    @property
    def all_lines(self) -> list[str]:
        return list(filter(None, [*self.lines, self.verdict_line]))


def opening(view: View) -> list[Paragraph]:
    found, asked = answer(view), question(view)
    if main := found.main:
        figures = f"hazard ratio {ratio(main.estimate.hr or 1)}, {view.confidence} CI {interval(main.estimate)}"
        first = Paragraph(f"{found.title} ({figures}).", [" ".join([*found.meaning, found.why])], main)
    else:
        rivals = [f"{name}: {with_interval(estimate)}." for name, estimate in found.rivals]
        first = Paragraph(f"{found.title}.", [f"{found.trust}. {found.why}", *rivals])
    always = ["other", *["lasting_change"] * bool(view.within_patient and view.within_patient.readings_differ)]
    rows = [
        f"{each.title} {each.detail}".strip()
        + (
            f" HR {with_interval(each.estimate).removesuffix(' (no interval)')}."
            if each.estimate and each.estimate.hr
            else ""
        )
        + f" {each.judgement}."
        for each in explanations(view)
        if each.code in always or (each.status in ("warn", "fail") and each.code not in METHOD_NAMES)
    ]
    others = [
        Paragraph(f"{capital(each.name)}: {with_interval(each.estimate)}. {each.source}.", [], each)
        for each in view.answers
        if not each.is_recommended
    ]
    parts = [f"Who: {asked.who}", f"Against whom: {asked.against}", f"Over what time: {asked.time}"]
    compared = Paragraph("What was compared", parts)
    return [first, compared, *others, Paragraph("What else could explain this?", rows)]


def outcome_rows(view: View) -> list[tuple[str, ...]]:
    """A name, a ratio and a few words for each other outcome, amount and negative control."""
    rows: list[tuple[str, ...]] = []
    for line in view.outcomes:
        if line.role == "negative_control":
            rows.append((capital(line.name), with_interval(line.estimate), "A negative control."))
            continue
        if line.role != "main":
            words = f"{outcome_in_words(line)} {line.standing[1]}."
            rows.append((capital(line.name), with_interval(line.estimate), words.strip()))
        for amount in line.amounts:
            words = f"{amount_in_words(amount)} {amount.standing[1]}."
            rows.append((capital(amount.name), with_interval(amount.ratio), words.strip()))
    return rows
