"""A result in a notebook: as a data frame, a few lines of text, or a table."""

import textwrap
from html import escape
from typing import TYPE_CHECKING

from perr.method.estimators import fits_in
from perr.result import Estimate, Result
from perr.wording import level, with_interval

if TYPE_CHECKING:
    import pandas as pd


def as_frame(result: Result) -> "pd.DataFrame":
    import pandas as pd

    rows = [
        {"estimator": each.key, "label": each.label, "headline": each.key == result.headline.estimator}
        | fit.perr.model_dump()
        for each, fit in fits_in(result)
    ]
    numbers = [name for name in Estimate.model_fields if name != "reason"]
    return pd.DataFrame(rows).astype(dict.fromkeys(numbers, float))


def _rows(result: Result) -> list[tuple[str, str]]:
    heading = ("Estimator", f"HR ({level(result.provenance.design.confidence_level)} CI)")
    return [heading] + [
        (each.label + " (headline)" * (each.key == result.headline.estimator), with_interval(fit.perr))
        for each, fit in fits_in(result)
    ]


def _remarks(result: Result) -> list[str]:
    remarks = [f"Verdict: {result.verdict.status}. {result.verdict.summary}"]
    if result.warnings:
        remarks.append(f"See `warnings` for: {', '.join(dict.fromkeys(each.code for each in result.warnings))}.")
    return remarks


def as_text(result: Result) -> str:
    rows = _rows(result)
    width = max(len(label) for label, _ in rows)
    table = "\n".join(f"  {label:{width}}  {value}" for label, value in rows)
    opening, *closing = (textwrap.fill(text, 100) for text in (result.headline.summary, *_remarks(result)))
    return "\n\n".join([opening, table, "\n".join(closing)])


def as_html(result: Result) -> str:
    def row(cells: tuple[str, ...], tag: str) -> str:
        return "<tr>" + "".join(f'<{tag} style="text-align: left">{escape(cell)}</{tag}>' for cell in cells) + "</tr>"

    heading, *rows = _rows(result)
    table = (
        f"<table><thead>{row(heading, 'th')}</thead><tbody>{''.join(row(each, 'td') for each in rows)}</tbody></table>"
    )
    remarks = "".join(f"<p>{escape(text)}</p>" for text in _remarks(result))
    return f"<div><p><b>{escape(result.headline.summary)}</b></p>{table}{remarks}</div>"
