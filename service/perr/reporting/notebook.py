"""A result in a notebook: as a data frame, a few lines of text, or a table."""

import textwrap
from html import escape
from typing import TYPE_CHECKING

from perr.method.estimators import fits_in, reported_fits
from perr.reporting.estimates import ReportedEstimate, answers, nothing_matched_on, reported_warnings
from perr.result import Estimate
from perr.result import Result as StoredResult
from perr.result.wording import level, with_interval

if TYPE_CHECKING:
    import pandas as pd

_WIDTH = 110


class Result(StoredResult):
    """What `analyse` returns. It prints as a short summary, and a notebook shows it as a table.

    It has the fields of the service's JSON result, which `model_dump(mode="json")` gives.

    Attributes:
        recommendation: The answer: which estimate to `use`, a `summary` of why, and that `estimate` with its
            `verdict` and `conclusion`. Those three are None where neither estimate can be used.
        headline, verdict: The estimate that the design's `headline` names, and the verdict on it.
        estimates: Every estimator's result. `estimates.within_patient` has a verdict of its own.
        diagnostics, warnings: The checks behind the verdict, and all that touched the data.

    Example:
        >>> result = perr.analyse(perr.read_cohort(*perr.example_tables()))
        >>> result.to_frame().set_index("estimator").loc["ag", "hr"].item() == result.estimates.ag.perr.hr
        True
    """

    def to_frame(self) -> "pd.DataFrame":
        """A pandas table with a row for each estimator."""
        import pandas as pd

        rows = [
            {"estimator": each.key, "label": each.label, "headline": each.key == self.headline.estimator}
            | fit.perr.model_dump()
            | {"recommended": each.key == self.recommended_estimator}
            for each, fit in fits_in(self)
        ]
        numbers = [name for name in Estimate.model_fields if name != "reason"]
        return pd.DataFrame(rows).astype(dict.fromkeys(numbers, float))

    def __str__(self) -> str:
        return _as_text(self)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return _as_html(self)


def in_words(answer: ReportedEstimate) -> tuple[str, str, str]:
    """Its heading, what it found, and its verdict."""
    return (
        f"{answer.title}{' (headline)' * answer.is_headline}. {answer.source}.",
        answer.summary,
        f"Verdict: {answer.verdict.status}. {answer.verdict.summary}",
    )


def _rows(result: Result) -> list[tuple[str, str]]:
    heading = ("Estimator", f"HR ({level(result.provenance.design.confidence_level)} CI)")
    return [heading] + [
        (each.label + " (headline)" * (each.key == result.headline.estimator), with_interval(fit.perr))
        for each, fit in reported_fits(result)
    ]


def _remarks(result: Result) -> str:
    remarks = ["Nothing was matched on."] * nothing_matched_on(result)
    if codes := dict.fromkeys(each.code for each in reported_warnings(result)):
        remarks.append(f"See `warnings` for: {', '.join(codes)}.")
    return " ".join(remarks)


def _as_text(result: Result) -> str:
    parts = []
    for heading, *lines in map(in_words, answers(result)):
        indented = (textwrap.fill(line, _WIDTH, initial_indent="  ", subsequent_indent="  ") for line in lines)
        parts.append("\n".join([heading, *indented]))
    if result.recommendation:
        parts.append(textwrap.fill(result.recommendation.summary, _WIDTH))
    rows = _rows(result)
    width = max(len(label) for label, _ in rows)
    parts.append("\n".join(f"  {label:{width}}  {value}" for label, value in rows))
    return "\n\n".join(filter(None, [*parts, textwrap.fill(_remarks(result), _WIDTH)]))


def _as_html(result: Result) -> str:
    def row(cells: tuple[str, ...], tag: str) -> str:
        return "<tr>" + "".join(f'<{tag} style="text-align: left">{escape(cell)}</{tag}>' for cell in cells) + "</tr>"

    opening = "".join(
        "<p><b>{}</b><br>{}<br>{}</p>".format(*map(escape, in_words(answer))) for answer in answers(result)
    )
    if result.recommendation:
        opening += f"<p><b>{escape(result.recommendation.summary)}</b></p>"
    heading, *rows = _rows(result)
    table = (
        f"<table><thead>{row(heading, 'th')}</thead><tbody>{''.join(row(each, 'td') for each in rows)}</tbody></table>"
    )
    return f"<div>{opening}{table}<p>{escape(_remarks(result))}</p></div>"
