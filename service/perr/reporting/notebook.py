"""A result in a notebook: as a data frame, a few lines of text, or a table."""

import textwrap
from html import escape
from typing import TYPE_CHECKING

from perr.method.estimators import fits_in
from perr.reporting.estimates import reported_warnings
from perr.reporting.opening import Paragraph, opening, outcome_rows
from perr.reporting.view import View, build_view
from perr.result import Estimate
from perr.result import Result as StoredResult
from perr.result.wording import with_interval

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


def _tables(view: View) -> list[list[tuple[str, ...]]]:
    main = view.recommended.estimator if view.recommended else None
    estimators: list[tuple[str, ...]] = [
        ("Estimator", f"HR ({view.confidence} CI)"),
        *(
            (line.name + " (use this)" * (key == main), with_interval(line.perr))
            for key, line in view.estimators.items()
        ),
    ]
    outcomes = outcome_rows(view)
    return [estimators] + [[("Outcome", f"Ratio ({view.confidence} CI)", ""), *outcomes]] * bool(outcomes)


def _remarks(result: Result) -> str:
    codes = dict.fromkeys(each.code for each in reported_warnings(result))
    return f"See `warnings` for: {', '.join(codes)}." if codes else ""


def _as_text(result: Result) -> str:
    view, parts = build_view(result, 0), []
    for paragraph in opening(view):
        lines = (
            textwrap.fill(line, _WIDTH, initial_indent="  ", subsequent_indent="  ") for line in paragraph.all_lines
        )
        parts.append("\n".join([textwrap.fill(paragraph.heading, _WIDTH), *lines]))
    for rows in _tables(view):
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        parts.append("\n".join(("  " + "  ".join(map(str.ljust, row, widths))).rstrip() for row in rows))
    return "\n\n".join(filter(None, [*parts, textwrap.fill(_remarks(result), _WIDTH)]))


def _as_html(result: Result) -> str:
    def row(cells: tuple[str, ...], tag: str) -> str:
        return "<tr>" + "".join(f'<{tag} style="text-align: left">{escape(cell)}</{tag}>' for cell in cells) + "</tr>"

    def paragraph(each: Paragraph) -> str:
        return f"<p><b>{escape(each.heading)}</b>{''.join(f'<br>{escape(line)}' for line in each.all_lines)}</p>"

    view = build_view(result, 0)
    tables = (
        f"<table><thead>{row(heading, 'th')}</thead><tbody>{''.join(row(each, 'td') for each in rows)}</tbody></table>"
        for heading, *rows in _tables(view)
    )
    return f"<div>{''.join([*map(paragraph, opening(view)), *tables])}<p>{escape(_remarks(result))}</p></div>"
