"""Results as text for a terminal."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from rich import box, progress
from rich.console import Console
from rich.table import Table
from rich.text import Text

from perr.cohort.parsing.names import printable
from perr.cohort.reading import Reading
from perr.method.estimators import fits_in
from perr.method.progress import Progress
from perr.result import Estimate, Notice, Result
from perr.wording import ratio

_STYLES = {"pass": "green", "warn": "yellow", "fail": "red", "not_evaluated": "dim"}
_PLAIN_SYMBOLS = str.maketrans({"δ": "delta", "θ": "theta", "×": "x", "−": "-", "–": "-", "’": "'"})
_WIDEST = 100


class _Screen:
    """Prints users' text as text, in whatever characters the terminal has."""

    def __init__(self, *, stderr: bool = False) -> None:
        self.console = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
        self.console.width = min(self.console.width, _WIDEST)

    def text(self, words: str, style: str = "") -> Text:
        words = "".join(letter if letter.isprintable() else " " for letter in words)
        encoding = self.console.encoding
        if not encoding.startswith("utf"):
            words = words.translate(_PLAIN_SYMBOLS).encode(encoding, "replace").decode(encoding)
        return Text(words, style)

    def say(self, words: str = "", style: str = "") -> None:
        self.console.print(self.text(words, style))

    def labelled(self, rows: Sequence[tuple[str, str, str]]) -> None:
        """Each row is a label, its style, and a text that wraps beside it."""
        grid = Table.grid(padding=(0, 2))
        grid.add_column(no_wrap=True)
        grid.add_column(overflow="fold")
        for label, style, words in rows:
            grid.add_row(self.text(label, style), self.text(words))
        self.console.print(grid)


@contextmanager
def progress_bar(first_stage: str) -> Iterator[Progress]:
    """On standard error, and only if that is a terminal."""
    console = Console(stderr=True)
    columns = (progress.TextColumn("{task.description:<12}"), progress.BarColumn(), progress.TimeElapsedColumn())
    with progress.Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(first_stage, total=None)
        yield lambda stage, fraction: bar.update(task, description=stage.replace("_", " "), total=1, completed=fraction)


def print_result(result: Result) -> None:
    screen = _Screen()
    screen.say(result.headline.summary, "bold")
    screen.console.print(_estimates(result, screen))
    screen.labelled(_facts(result))
    screen.say()
    verdict = result.verdict
    screen.say(f"Verdict: {verdict.status}. {verdict.summary}", f"bold {_STYLES[verdict.status]}")
    checks = []
    for check in result.diagnostics:
        words = check.title if check.status == "pass" else f"{check.title}. {check.message}"
        checks.append((check.status.replace("_", " "), _STYLES[check.status], words))
    screen.labelled(checks)
    if result.warnings:
        screen.say()
        screen.labelled(_warning_rows(result.warnings))


def print_reading(reading: Reading) -> None:
    """How the files were read, on standard error."""
    screen = _Screen(stderr=True)
    rows = []
    for file in reading.files:
        parts = []
        for column in file.columns:
            if column.role == "covariate":
                parts.append(f"{column.name} ({column.kind})")
            elif column.role != "ignored":
                parts.append(column.role if column.header == column.role else f"{column.header} as {column.role}")
        rows.append(("read", "dim", f"{printable(file.file)}, {file.rows:,} rows: {', '.join(parts)}"))
    if reading.date_order:
        order = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}
        rows.append(("read", "dim", f"dates as {order[reading.date_order]}"))
    screen.labelled(rows)
    screen.say()


def print_warnings(warnings: Sequence[Notice]) -> None:
    """On standard error."""
    if warnings:
        _Screen(stderr=True).labelled(_warning_rows(warnings))


def _warning_rows(warnings: Sequence[Notice]) -> list[tuple[str, str, str]]:
    return [
        ("warning", "yellow", notice.message + ("" if notice.count is None else f" (Count: {notice.count:,})"))
        for notice in warnings
    ]


def _estimates(result: Result, screen: _Screen) -> Table:
    level = f"{100 * result.provenance.design.confidence_level:g}% CI"
    table = Table("Estimator", box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for heading in ("HR", level, "p", "Prior HR", "Post HR"):
        table.add_column(heading, justify="right", overflow="fold")
    for estimator, fit in fits_in(result):
        name, perr, prior, post = estimator.label, fit.perr, getattr(fit, "prior", None), getattr(fit, "post", None)
        is_headline = estimator.key == result.headline.estimator
        p = "-" if perr.p is None else "<0.001" if perr.p < 0.001 else f"{perr.p:.3f}"
        row = (f"{name} (headline)" if is_headline else name, _hr(perr), _interval(perr), p, _hr(prior), _hr(post))
        table.add_row(*map(screen.text, row), style="bold" if is_headline else None)
    return table


def _hr(estimate: Estimate | None) -> str:
    return "-" if estimate is None or estimate.hr is None else ratio(estimate.hr)


def _interval(estimate: Estimate) -> str:
    if estimate.ci_low is None or estimate.ci_high is None:
        return "-"
    return f"{ratio(estimate.ci_low)} to {ratio(estimate.ci_high)}"


def _facts(result: Result) -> list[tuple[str, str, str]]:
    matching, edt = result.matching, result.edt
    facts = {
        "Matched": f"{matching.treated:,} of {matching.eligible_treated:,} treated patients, with "
        f"{matching.controls:,} controls, from a cohort of {result.cohort.patients:,}"
    }
    found = "found" if edt.detected else "not found" if edt.testable else "could not be tested"
    facts["EDT"] = f"Event-dependent treatment {found}"
    if edt.delta:
        unit = " days" if result.cohort.time_kind == "date" else ""
        facts["EDT"] += f"; δ = {edt.delta:g}{unit}{' (given)' * edt.delta_given}"
        if edt.theta and edt.theta.hr is not None:
            facts["EDT"] += f", θ = {_hr(edt.theta)}{' (given)' * edt.theta_given}"
    spread = matching.stability.headline if matching.stability else None
    if spread and spread.median is not None and spread.min is not None and spread.max is not None:
        facts["Repeats"] = (
            f"Over {spread.repeats} matchings the headline HR had median {ratio(spread.median)}, "
            f"from {ratio(spread.min)} to {ratio(spread.max)}"
        )
    if result.sensitivity and (ratios := [row.perr.hr for row in result.sensitivity.corrected if row.perr.hr]):
        facts["Sensitivity"] = (
            f"Over {len(ratios)} designs the HR ran from {ratio(min(ratios))} to {ratio(max(ratios))}"
        )
    facts |= {each.label: fit.perr.reason for each, fit in fits_in(result) if fit.perr.reason}
    return [(label, "dim", words) for label, words in facts.items()]
