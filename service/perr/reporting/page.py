"""The report: one HTML page that needs nothing else."""

import itertools
import json
import re
from dataclasses import dataclass
from datetime import UTC, datetime

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from perr.method.estimators import ESTIMATORS
from perr.reporting import answer
from perr.reporting.captions import caption, sensitivity_range, subgroup_tests
from perr.reporting.extract import extract_in_words
from perr.reporting.figures import FIGURES, inline_figure
from perr.reporting.methods import CITATION, methods_paragraphs
from perr.reporting.plots.balance import least_balanced
from perr.reporting.plots.canvas import NothingToDrawError
from perr.reporting.view import View, build_view
from perr.result import Result, Stability, wording


def _with_code(message: str) -> Markup:
    """Messages put the names of options between backticks."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(message))))


_templates = Environment(
    loader=PackageLoader("perr.reporting"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_templates.globals["say"] = wording
_templates.filters["with_code"] = _with_code
_SPREAD_NAMES = {"headline": "The paper’s estimate"} | {
    key: each.label for key, each in ESTIMATORS.items() if key in Stability.model_fields
}


@dataclass(frozen=True)
class _Exhibit:
    """A figure or, with no `svg`, the reason in `text` why there is none."""

    title: str
    text: str
    svg: Markup | None = None


def render_report(
    result: Result,
    *,
    label: str | None = None,
    analysis_id: str | None = None,
    finished_at: datetime | None = None,
    mask_below: int = 5,
) -> str:
    """Counts from 1 to `mask_below` − 1 are masked. A `finished_at` with no zone is taken as UTC."""
    view = build_view(result, mask_below)
    if finished_at and finished_at.tzinfo:
        finished_at = finished_at.astimezone(UTC)
    return _templates.get_template("report.html").render(
        view=view,
        words=view.words,
        label=wording.plain(label or "", 300) or _study_name(view),
        analysis_id=wording.plain(analysis_id or ""),
        finished=finished_at.strftime("%Y-%m-%d %H:%M UTC") if finished_at else None,
        title=answer.title(view),
        cards=answer.cards(view),
        in_numbers=answer.in_numbers(view),
        dependence=answer.dependence(view),
        exhibits={name: _exhibit(view, name) for name in FIGURES},
        figure_numbers=itertools.count(1),
        main_balance=least_balanced(view.balance),
        sensitivity_range=sensitivity_range(view),
        subgroup_tests=subgroup_tests,
        extract=extract_in_words(
            view.provenance.extract or {}, "days" if view.time_kind == "date" else view.design.time_unit
        ),
        extract_json=_as_json(view.provenance.extract),
        spread_names=_SPREAD_NAMES,
        methods=methods_paragraphs(view),
        citation=CITATION,
        # A result without a recommendation is older than some defaults, which did not apply to it.
        design_json=_as_json(view.design.model_dump(mode="json", exclude_unset=view.recommendation is None)),
    )


def _exhibit(view: View, name: str) -> _Exhibit:
    title, how_to_read = caption(view, name)
    try:
        return _Exhibit(title, how_to_read, Markup(inline_figure(view, name)))  # An XML writer escaped its text.
    except NothingToDrawError as nothing:
        return _Exhibit(title, str(nothing))


def _study_name(view: View) -> str:
    if view.design.treatment_name or view.design.outcome_name:
        return f"{wording.capital(view.words.treatment)} and {view.words.events}"
    return ""


def _as_json(options: object) -> str:
    """Valid as a file of options. Only invisible characters are escaped."""
    text = json.dumps(options, ensure_ascii=False)
    return "".join(char if char.isprintable() else json.dumps(char)[1:-1] for char in text)
