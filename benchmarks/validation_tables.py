"""The tables of docs/validation.md, from the studies' summaries."""

from statistics import mean

from benchmarks.pages import table
from benchmarks.planted_faults import CHECKS

MEAN_TOLERANCE, COVERAGE_TOLERANCE = 0.02, 6
FIGURES = ("mean", "coverage", "rmse")
ESTIMATORS = {"original": "Original", "cox": "Cox", "ag": "AG", "corrected": "Corrected"}


def ours(scenario, estimator):
    found = scenario.estimators[estimator]
    return found.mean.value, 100 * found.coverage.value, found.rmse.value


def theirs(scenario, estimator):
    return tuple(scenario.published[f"{estimator}_{figure}"] for figure in FIGURES)


def differences(scenario):
    """For each published estimator: the relative difference in mean, and that in coverage in points."""
    pairs = {e: (ours(scenario, e), theirs(scenario, e)) for e in ESTIMATORS if f"{e}_mean" in scenario.published}
    return {estimator: (our[0] / their[0] - 1, our[1] - their[1]) for estimator, (our, their) in pairs.items()}


def agreement(scenarios):
    misses = [
        (scenario, estimator, in_mean, in_coverage)
        for scenario in scenarios
        for estimator, (in_mean, in_coverage) in differences(scenario).items()
        if abs(in_mean) > MEAN_TOLERANCE or abs(in_coverage) > COVERAGE_TOLERANCE
    ]
    agreeing = len(scenarios) - len({scenario.name for scenario, *_ in misses})
    failed = sum(max(each.failed for each in scenario.estimators.values()) for scenario in scenarios)
    rows = [
        (scenario.name, ESTIMATORS[estimator], f"{in_mean:+.1%}", f"{in_coverage:+.1f}")
        for scenario, estimator, in_mean, in_coverage in misses
    ]
    return (
        f"In **{agreeing} of {len(scenarios)}** scenarios, every published mean is met within {MEAN_TOLERANCE:.0%} and "
        f"every coverage within {COVERAGE_TOLERANCE} points. {failed} replicates failed. The misses:\n\n"
        + table(["Scenario", "Estimator", "Mean, ours against published", "Coverage, points"], rows, 2)
    )


def table_1(scenarios):
    estimators = ("original", "cox", "ag")
    rows = [
        (scenario.name, ESTIMATORS[estimator], *_beside(scenario, estimator))
        for scenario in scenarios
        if "original_mean" in scenario.published
        for estimator in estimators
    ]
    return table(["Scenario", "Estimator", "Mean", "Coverage", "RMSE"], rows, 2)


def table_2(scenarios):
    def pair(scenario, field, column, scale, digits):
        if column not in scenario.published:
            return "–"
        our = scale * getattr(scenario.detection, field).value
        return f"{our:.{digits}f} ({scenario.published[column]:.{digits}f})"

    shares, thetas = (
        ("delta_exact", "delta_within_one_gap"),
        ("theta_mean_exact", "theta_mean_within_one_gap", "theta_mean"),
    )
    rows = [
        (
            scenario.name,
            *(pair(scenario, field, f"{field}_pct", 100, 1) for field in shares),
            *(pair(scenario, field, field, 1, 3) for field in thetas),
        )
        for scenario in scenarios
        if "delta_exact_pct" in scenario.published
    ]
    return table(["Scenario", "δ exact, %", "δ within a gap, %", "θ if exact", "θ if within a gap", "θ"], rows)


def corrections(scenarios):
    rows = [
        (scenario.name, *_beside(scenario, "ag"), *_beside(scenario, "corrected"), *_alone(scenario, "risk_set"))
        for scenario in _with_edt_design(scenarios)
    ]
    return table(_headings("AG", "Corrected", "Risk set"), rows)


def true_edt(scenarios):
    return table(_headings("AG", "Corrected"), [(s.name, *_alone(s, "ag"), *_alone(s, "corrected")) for s in scenarios])


def extended(scenarios):
    rows = [
        (
            scenario.name.partition("/")[2],
            *(text for estimator in ("ag", "corrected", "risk_set") for text in _alone(scenario, estimator)),
            f"{scenario.diagnostics.get('estimator_disagreement', 0):.0%}",
        )
        for scenario in scenarios
    ]
    return table([*_headings("AG", "Corrected", "Risk set"), "Disagree"], rows)


def risk_set_summary(scenarios):
    scenarios = _with_edt_design(scenarios)

    def row(title, figures):
        coverage = [each[1] for each in figures]
        bias = [abs(each[0] / s.parameters.hr - 1) for each, s in zip(figures, scenarios, strict=True)]
        rmse = [each[2] / theirs(s, "corrected")[2] for each, s in zip(figures, scenarios, strict=True)]
        return (
            title,
            f"{mean(coverage):.1f}, {min(coverage):.1f}",
            sum(value < 92 - 1e-9 for value in coverage),
            f"{mean(bias):.1%}, {max(bias):.1%}",
            f"{mean(rmse):.2f}, {max(rmse):.2f}",
        )

    rows = [
        row("The paper's correction, as published", [theirs(s, "corrected") for s in scenarios]),
        row("The paper's correction, our run", [ours(s, "corrected") for s in scenarios]),
        row("Risk-set estimator", [ours(s, "risk_set") for s in scenarios]),
    ]
    headings = ["Coverage: mean, worst", "Under 92%", "Absolute bias: mean, worst", "RMSE over published: mean, worst"]
    worse = [s.name for s in scenarios if ours(s, "risk_set")[2] > 1.1 * ours(s, "corrected")[2]]
    return (
        table([f"{len(scenarios)} scenarios", *headings], rows)
        + f"\n\nIts RMSE is over 10% above the correction's in {len(worse)} of them: {', '.join(worse)}."
    )


def small_strata(by_size):
    rows = [
        (size, f"{ag:.3f}", f"{risk_set:.3f}", f"{100 * coverage:.1f}", f"{warned:.0%}")
        for size, (ag, risk_set, coverage, warned) in by_size.items()
    ]
    return table(["Patients in a stratum", "AG: mean", "Risk set: mean", "Coverage", "Results that warn"], rows)


def diagnostics(published, others, planted):
    def clean_row(title, scenarios):
        rates = [[scenario.diagnostics.get(check, 0) for scenario in scenarios] for check in CHECKS]
        return title, *(f"{mean(each):.1%} ({max(each):.1%})" for each in rates)

    rows = [clean_row("None: the paper's 57 scenarios", published)]
    for variation in ("whole-days", "staggered", "widely-staggered", "staggered-since-entry", "long-follow-up"):
        rows.append(clean_row(f"None: {variation}", [s for s in others if s.name.split("/")[1] == variation]))
    rows += [(fault, *(f"{rates[check]:.1%}" for check in CHECKS)) for fault, rates in planted.items()]
    return table(["Fault", "Prior trends", "Index day", "Follow-up"], rows)


def _with_edt_design(scenarios):
    return [scenario for scenario in scenarios if "corrected_mean" in scenario.published]


def _headings(*estimators):
    return ["Scenario", *(heading for name in estimators for heading in (f"{name}: mean", "Coverage", "RMSE"))]


def _texts(figures):
    return [f"{value:.{digits}f}" for value, digits in zip(figures, (3, 1, 3), strict=True)]


def _alone(scenario, estimator):
    return _texts(ours(scenario, estimator))


def _beside(scenario, estimator):
    return [
        f"{our} ({their})"
        for our, their in zip(_alone(scenario, estimator), _texts(theirs(scenario, estimator)), strict=True)
    ]
