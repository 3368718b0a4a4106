"""A study's result as tables for the terminal."""

from rich import box
from rich.console import Console
from rich.table import Table

from perr.method.estimators import ESTIMATORS
from perr.simulation.study import StudyResult
from perr.simulation.summary import Measured, ScenarioSummary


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
        for name, each in scenario.estimators.items():
            if each.verdict:
                console.print(
                    f"{ESTIMATORS[name].label}: passes its checks in {_percent(each.verdict.passed)}%, and passes but "
                    f"misses the truth in {_percent(each.verdict.silent_misses)}%"
                )
        if not scenario.design.placebo_draws:
            console.print("The design skips the placebo test, so the paper's verdict is laxer than by default.")
        found = scenario.detection
        console.print(
            f"EDT found in {_percent(found.detected)}%; mean θ {_number(found.theta_mean)}\n"
            f"δ exact in {_percent(found.delta_exact)}%, within one gap in {_percent(found.delta_within_one_gap)}%"
        )
    console.print(
        "\nMonte Carlo errors are in brackets. Where no EDT is found, the corrected PERR is that on all events."
    )


def _performance_table(scenario: ScenarioSummary) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.add_column("Estimator")
    for heading in ("Mean HR", "Coverage %", "RMSE", "Power %", "Failed"):
        table.add_column(heading, justify="right")
    for name, each in scenario.estimators.items():
        cells = [_number(each.mean), _percent(each.coverage), _number(each.rmse), _percent(each.power)]
        table.add_row(ESTIMATORS[name].label, *cells, f"{each.failed:,}")
        if f"{name}_mean" in scenario.published:
            mean, coverage, rmse = (scenario.published[f"{name}_{figure}"] for figure in ("mean", "coverage", "rmse"))
            table.add_row("  published", f"{mean:.3f}", f"{coverage:.1f}", f"{rmse:.3f}", style="dim")
    return table


def _number(measured: Measured | None, scale: float = 1, digits: int = 3) -> str:
    if measured is None:
        return "–"
    error = "" if measured.mcse is None else f" ({scale * measured.mcse:.{digits}f})"
    return f"{scale * measured.value:.{digits}f}{error}"


def _percent(measured: Measured | None) -> str:
    return _number(measured, 100, 1)
