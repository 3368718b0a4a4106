"""The report: one HTML page that needs nothing else."""

import itertools
import json
import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from perr.method.estimators import ESTIMATORS
from perr.method.summaries.headline import what_would_settle_it
from perr.reporting import ReportView
from perr.reporting.answer import amount_in_words, answer, deaths_in_words, outcome_in_words
from perr.reporting.captions import caption, sensitivity_range, subgroup_tests
from perr.reporting.dependence import dependence
from perr.reporting.estimates import TRUST
from perr.reporting.explanations import explanations
from perr.reporting.extract import extract_in_words, with_streams_used
from perr.reporting.figures import draw_once, inline_figure
from perr.reporting.methods import CITATION, methods_paragraphs
from perr.reporting.plots.canvas import NothingToDrawError
from perr.reporting.question import question
from perr.reporting.results_paragraph import results_paragraph
from perr.reporting.view import View, build_view
from perr.result import Result, Stability, wording
from perr.result.design_fields import design_fields_in

_LARGEST_TYPE, _CHARACTERS_ON_A_PAGE, _ROW_AS_CHARACTERS = 10.2, 2700, 70


def _with_code(message: str) -> Markup:
    """Messages put the names of options between backticks."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(message))))


def _printed_size(summary: Markup) -> float:
    """The size of type, in points, at which the summary fits one page. Text takes room as its square."""
    text = Markup(re.sub("<svg.*?</svg>", "", summary, flags=re.DOTALL))
    title = re.findall("<h1>(.*)</h1>", text)[0]
    load = len(text.striptags()) + 3 * len(title) + _ROW_AS_CHARACTERS * text.count("<li")
    return round(_LARGEST_TYPE * min(1, math.sqrt(_CHARACTERS_ON_A_PAGE / load)), 1)


_templates = Environment(
    loader=PackageLoader("perr.reporting"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_SPREAD_NAMES = {"headline": "The published PERR method"} | {
    key: each.label for key, each in ESTIMATORS.items() if key in Stability.model_fields
}
_WRITERS = (
    *(question, answer, explanations, outcome_in_words, amount_in_words, deaths_in_words),
    *(dependence, sensitivity_range, subgroup_tests, methods_paragraphs, results_paragraph, design_fields_in),
    *(what_would_settle_it, math.exp),
)
_templates.globals |= {each.__name__: each for each in _WRITERS}
_templates.globals |= {"say": wording, "trust": TRUST, "spread_names": _SPREAD_NAMES, "citation": CITATION}
_templates.globals["printed_size"] = _printed_size
_templates.filters["with_code"] = _with_code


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
    view: ReportView = "full",
) -> str:
    """Counts from 1 to `mask_below` − 1 are masked. A `finished_at` with no zone is taken as UTC."""
    shown = build_view(result, mask_below)
    extract = with_streams_used(shown.provenance.extract or {}, shown.design)
    if finished_at and finished_at.tzinfo:
        finished_at = finished_at.astimezone(UTC)
    return _templates.get_template("report.html").render(
        view=shown,
        words=shown.words,
        is_whole=view == "full",
        label=wording.plain(label or "", 300) or _study_name(shown),
        analysis_id=wording.plain(analysis_id or ""),
        finished=finished_at.strftime("%Y-%m-%d %H:%M UTC") if finished_at else None,
        exhibit=partial(_exhibit, shown),
        figure_numbers=itertools.count(1),
        extract=extract_in_words(extract, shown.words.unit if shown.words.year else None),
        extract_json=_as_json(shown.provenance.extract),
        # A result without a recommendation is older than some defaults, which did not apply to it.
        design_json=_as_json(shown.design.model_dump(mode="json", exclude_unset=shown.recommendation is None)),
    )


def warm_up() -> None:
    """Compile the templates and load the fonts, so that the first report does not wait for them."""
    for name in _templates.list_templates():
        _templates.get_template(name)
    draw_once()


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
