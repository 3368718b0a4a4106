"""Results as text for a terminal."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from rich import box, progress
from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from perr.cohort.reading import Reading
from perr.errors import printable
from perr.method.progress import Progress
from perr.reporting.estimates import grouped_checks, reported_warnings
from perr.reporting.opening import opening, outcome_rows
from perr.reporting.view import View, build_view
from perr.result import Diagnostic, Estimate, Notice, Result
from perr.result.wording import ratio, sureness
from perr_cli.facts import facts

_STYLES = {"pass": "green", "warn": "yellow", "fail": "red", "not_evaluated": "dim"}
_PLAIN_SYMBOLS = str.maketrans({"δ": "delta", "θ": "theta", "×": "x", "−": "-", "–": "-", "’": "'", "…": "..."})
_WIDEST = 100


class _SideConsole(Console):
    def on_broken_pipe(self) -> None:
        """Standard error went to `head` too, which must not stop the work."""
        self.quiet = True


class _Screen:
    """Prints users' text as text, in whatever characters the terminal has."""

    def __init__(self, *, stderr: bool = False) -> None:
        self.console = (_SideConsole if stderr else Console)(stderr=stderr, markup=False, emoji=False, highlight=False)
        self.console.width = min(self.console.width, _WIDEST)

    def text(self, words: str, style: str = "") -> Text:
        words = "".join(letter if letter.isprintable() else " " for letter in words)
        encoding = self.console.encoding
        if not encoding.startswith("utf"):
            words = words.translate(_PLAIN_SYMBOLS).encode(encoding, "replace").decode(encoding)
        return Text(words, style)

    def say(self, words: str = "", style: str = "", *, indent: int = 0) -> None:
        text = self.text(words, style)
        self.console.print(Padding(text, (0, 0, 0, indent), expand=False) if indent else text)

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
    console = _SideConsole(stderr=True)
    columns = (progress.TextColumn("{task.description:<12}"), progress.BarColumn(), progress.TimeElapsedColumn())
    with progress.Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(first_stage, total=None)
        yield lambda stage, fraction: bar.update(task, description=stage.replace("_", " "), total=1, completed=fraction)


def print_result(result: Result) -> None:
    screen, view = _Screen(), build_view(result, 0)
    for paragraph in opening(view):
        screen.say(paragraph.heading, "bold")
        for line in paragraph.lines:
            screen.say(line, indent=2)
        if paragraph.judged:
            screen.say(paragraph.verdict_line, _STYLES[paragraph.judged.status], indent=2)
        screen.say()
    if rows := outcome_rows(view):
        screen.say(f"Other outcomes, whose {view.confidence} intervals do not allow for their number", "bold")
        screen.labelled([("", "", f"{name}: {found}. {words}") for name, found, words in rows])
    screen.console.print(_estimates(view, screen))
    screen.labelled([(label, "dim", words) for label, words in facts(result)])
    for title, checks in grouped_checks(result):
        screen.say()
        screen.say(title, "bold")
        screen.labelled(_check_rows(checks))
    if warnings := reported_warnings(result):
        screen.say()
        screen.labelled(_warning_rows(warnings))


def _check_rows(checks: list[Diagnostic]) -> list[tuple[str, str, str]]:
    """Those that pass share a row."""
    rows = [
        (check.status.replace("_", " "), _STYLES[check.status], f"{_titled(check)}. {check.message}")
        for check in checks
        if check.status != "pass"
    ]
    passed = "; ".join(check.title for check in checks if check.status == "pass")
    return rows + [("pass", _STYLES["pass"], passed)] * bool(passed)


def _titled(check: Diagnostic) -> str:
    how_sure = sureness(check.p, check.errors)
    return f"{check.title} ({how_sure})" if how_sure else check.title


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
    screen.labelled(list(dict.fromkeys(rows)))  # Several streams may read one table alike.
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


def _estimates(view: View, screen: _Screen) -> Table:
    level, main = f"{view.confidence} CI", view.recommended.estimator if view.recommended else None
    table = Table("Estimator", box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for heading in ("HR", level, "p", "Prior HR", "Post HR"):
        table.add_column(heading, justify="right", overflow="fold")
    for key, line in view.estimators.items():
        perr = line.perr
        p = "-" if perr.p is None else "<0.001" if perr.p < 0.001 else f"{perr.p:.3f}"
        row = (
            line.name + " (use this)" * (key == main),
            _hr(perr),
            _interval(perr),
            p,
            _hr(line.prior),
            _hr(line.post),
        )
        table.add_row(*map(screen.text, row), style="bold" if key == main else None)
    return table


def _hr(estimate: Estimate | None) -> str:
    return "-" if estimate is None or estimate.hr is None else ratio(estimate.hr)


def _interval(estimate: Estimate) -> str:
    if estimate.ci_low is None or estimate.ci_high is None:
        return "-"
    return f"{ratio(estimate.ci_low)} to {ratio(estimate.ci_high)}"
