"""A study's result as tables for the terminal."""

from collections.abc import Iterator

from rich import box
from rich.console import Console
from rich.table import Table

from perr.method.estimators import ESTIMATORS
from perr.simulation.study import StudyResult
from perr.simulation.summary import Measured, Performance, ScenarioSummary


def print_study(result: StudyResult) -> None:
    console = Console(markup=False, highlight=False)
    for scenario in result.scenarios:
        p = scenario.parameters
        theta = f"{p.theta:g}" if p.theta_second is None else f"{p.theta:g} then {p.theta_second:g}"
        edt = f"δ = {p.delta:g}, θ = {theta}" if p.effective_delta else "no EDT"
        console.print(f"\n{scenario.name}: {p.patients:,} patients, true HR {p.hr:g}, {edt}", style="bold")
        causes = "".join(f", {code}: {count:,}" for code, count in scenario.failures.items())
        console.print(f"{scenario.replicates:,} replicates, {scenario.failed:,} could not be analysed{causes}")
        console.print(_performance_table(scenario))
        console.print("\n".join([*_verdict_lines(scenario), *_detection_lines(scenario)]))
    console.print(
        "\nMonte Carlo errors are in brackets. Where no EDT is found, the corrected PERR is that on all events."
    )


def _verdict_lines(scenario: ScenarioSummary) -> Iterator[str]:
    for name, each in scenario.estimators.items():
        if shares := each.verdict:
            yield (
                f"{ESTIMATORS[name].label}: passes its checks in {_percent(shares.passed)}%, passes but misses the "
                f"truth in {_percent(shares.silent_misses)}%, and passes a wrong conclusion in "
                f"{_percent(shares.wrong_passes)}%"
            )
    if not (scenario.design.placebo_draws or scenario.design.has_comparator):
        yield "The design skips the placebo test, so the paper's verdict is laxer than by default."
    commonest = sorted(scenario.diagnostics.items(), key=lambda check: -check[1])
    yield f"Checks that warn or fail: {', '.join(f'{code} {share:.1%}' for code, share in commonest) or 'none'}"


def _detection_lines(scenario: ScenarioSummary) -> Iterator[str]:
    found = scenario.detection
    if scenario.design.has_comparator:
        yield f"Events are found to trigger the two treatments differently in {_percent(found.detected)}%"
    else:
        yield f"EDT found in {_percent(found.detected)}%; mean θ {_number(found.theta_mean)}"
        yield f"δ exact in {_percent(found.delta_exact)}%, within one gap in {_percent(found.delta_within_one_gap)}%"


def _performance_table(scenario: ScenarioSummary) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.add_column("Estimator")
    for heading in ("Mean HR", "Coverage %", "RMSE", "Power %", "Failed"):
        table.add_column(heading, justify="right")
    for name, each in scenario.estimators.items():
        table.add_row(ESTIMATORS[name].label, *_cells(each))
        if f"{name}_mean" in scenario.published:
            mean, coverage, rmse = (scenario.published[f"{name}_{figure}"] for figure in ("mean", "coverage", "rmse"))
            table.add_row("  published", f"{mean:.3f}", f"{coverage:.1f}", f"{rmse:.3f}", style="dim")
    if scenario.if_change_lasts:
        table.add_row("  if the change lasts", *_cells(scenario.if_change_lasts))
    if scenario.amount:
        table.add_row(f"  amounts, truly {scenario.parameters.amount_ratio:.3g}", *_cells(scenario.amount))
    if scenario.calibrated:
        table.add_row("Calibrated", *_cells(scenario.calibrated))
    return table


def _cells(each: Performance) -> list[str]:
    return [_number(each.mean), _percent(each.coverage), _number(each.rmse), _percent(each.power), f"{each.failed:,}"]


def _number(measured: Measured | None, scale: float = 1, digits: int = 3) -> str:
    if measured is None:
        return "–"
    error = "" if measured.mcse is None else f" ({scale * measured.mcse:.{digits}f})"
    return f"{scale * measured.value:.{digits}f}{error}"


def _percent(measured: Measured | None) -> str:
    return _number(measured, 100, 1)
