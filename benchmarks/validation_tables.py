"""The tables of docs/validation.md, from the studies' summaries."""

from statistics import mean

from benchmarks.pages import table
from benchmarks.planted_faults import CHECKS
from perr.simulation.hospital_scenarios import SOUND

MEAN_TOLERANCE, COVERAGE_TOLERANCE = 0.02, 6
FIGURES = ("mean", "coverage", "rmse")
ESTIMATORS = {"original": "Original", "cox": "Cox", "ag": "AG", "corrected": "Corrected"}
ALL_ESTIMATORS = ESTIMATORS | {"risk_set": "Risk-set", "within_patient": "Within-patient"}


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


def _signed(percent):
    return f"{percent:+.1f}".replace("-", "−")


def hospital(rows):
    def cells(row, approach):
        return _signed(row[f"{approach}_bias"]), f"{row[f'{approach}_coverage']:.1f}"

    return table(
        ["Scenario", "Published method: bias", "Coverage", "Within-patient: bias", "Coverage"],
        [(f"`{row['scenario']}`", *cells(row, "paper"), *cells(row, "within_patient")) for row in rows],
    )


def _shares(row, approach, *figures):
    return [f"{row[f'{approach}_{figure}']:.1f}" for figure in figures]


def _commonest_check(row):
    fires = {column.removesuffix("_fires"): share for column, share in row.items() if column.endswith("_fires")}
    code = max(fires, key=fires.get, default=None)
    return "None" if code is None else f"`{code}` {fires[code]:.1f}"


def verdicts(rows):
    figures = ("pass", "silent_miss", "wrong_pass")
    headings = ("Silent miss", "Wrong pass")
    return table(
        ["Scenario", "Published method: pass", *headings, "Within-patient: pass", *headings, "Its commonest concern"],
        [
            (
                f"`{row['scenario']}`",
                *_shares(row, "paper", *figures),
                *_shares(row, "within_patient", *figures),
                _commonest_check(row),
            )
            for row in rows
        ],
    )


def remedies(rows):
    figures, headings = ("coverage", "pass", "wrong_pass"), ("Coverage", "Pass", "Wrong pass")
    ours = ("Within-patient: bias", *headings, "HR if the change lasts", "Commonest concern")
    return table(
        ["Scenario", "True HR", *ours, "Published method: bias", *headings],
        [
            (
                f"`{row['scenario']}`",
                f"{row['true_hr']:g}",
                _signed(row["within_patient_bias"]),
                *_shares(row, "within_patient", *figures),
                f"{row['if_change_lasts_hr']:.2f}",
                _commonest_check(row),
                _signed(row["paper_bias"]),
                *_shares(row, "paper", *figures),
            )
            for row in rows
        ],
    )


def remedy_aims(rows, full_remedies):
    """Each aim, with the scenario that does worst by it."""
    named = {row["scenario"]: row for row in rows}
    unremedied = ("sudden-decline", "sudden-decline-benefit", "gradual-decline", "terminal-decline", "flares")
    remedy, either = "With a full remedy, the within-patient", ("paper", "within_patient")
    aims = [
        (f"{remedy} bias is under 3%", full_remedies, ["within_patient_bias"], max, lambda worst: worst < 3),
        (f"{remedy} coverage is at least 92%", full_remedies, ["within_patient_coverage"], min, lambda w: w >= 92),
        (
            "With an unrecorded decline or flare, neither verdict passes in over 10%",
            unremedied,
            [f"{approach}_pass" for approach in either],
            max,
            lambda worst: worst <= 10,
        ),
        (
            "With a hidden indication, at most 10% are wrong passes",
            ["hidden-indication"],
            [f"{approach}_wrong_pass" for approach in either],
            max,
            lambda worst: worst <= 10,
        ),
        (
            "Where nobody worsens, the within-patient verdict passes in at least 80%",
            ["steady", "steady-triggered"],
            ["within_patient_pass"],
            min,
            lambda worst: worst >= 80,
        ),
    ]
    lines = []
    for aim, names, columns, worst_of, is_met in aims:
        worst, name = worst_of((abs(named[name][column]), name) for name in names for column in columns)
        lines.append((aim, "Yes" if is_met(round(worst, 9)) else "**No**", f"`{name}`", f"{worst:.1f}"))
    return table(["Aim", "Met", "Worst scenario", "Its figure, %"], lines, 3)


def negative_controls(rows):
    return table(
        ["Scenario", "The check fires", "Calibrated estimate: bias", "Coverage"],
        [
            (
                f"`{row['scenario']}`",
                f"{row.get('negative_controls_fires', 0):.1f}",
                _signed(row["calibrated_bias"]),
                *_shares(row, "calibrated", "coverage"),
            )
            for row in rows
            if "calibrated_bias" in row
        ],
    )


def amounts(rows):
    return table(
        ["Scenario", "Ratio of amounts: bias", "Coverage", "Coverage of the saving"],
        [
            (
                f"`{row['scenario']}`",
                _signed(row["amount_bias"]),
                *_shares(row, "amount", "coverage"),
                *_shares(row, "saving", "coverage"),
            )
            for row in rows
            if "amount_bias" in row
        ],
    )


def hospital_summary(rows):
    sound = [row for row in rows if row["scenario"] in SOUND]

    def over_sound(column, worst):
        values = [abs(row[column]) for row in sound]
        return f"{mean(values):.1f} ({worst(values):.1f})"

    both = {"Absolute bias": ("bias", max), "Coverage": ("coverage", min)}
    ours_alone = {
        "Coverage at the first horizon": "first_horizon_coverage",
        "Coverage at the second horizon": "second_horizon_coverage",
        "Coverage of the events avoided": "events_avoided_coverage",
    }
    errors = [row["within_patient_rmse"] / row["paper_rmse"] for row in sound]
    return table(
        [f"Mean (worst) of the {len(sound)} sound scenarios", "Published method", "Within-patient"],
        [
            *(
                (f"{title}, %", over_sound(f"paper_{name}", worst), over_sound(f"within_patient_{name}", worst))
                for title, (name, worst) in both.items()
            ),
            ("RMSE over the published method’s", "1", f"{mean(errors):.2f} ({max(errors):.2f})"),
            *((f"{title}, %", "", over_sound(column, min)) for title, column in ours_alone.items()),
        ],
    )


def estimators(published, keys):
    scenarios = [scenario for scenario in published if "corrected_mean" in scenario.published]

    def row(title, figures):
        coverage = [each[1] for each in figures]
        bias = [abs(each[0] / s.parameters.hr - 1) for each, s in zip(figures, scenarios, strict=True)]
        rmse = [each[2] / theirs(s, "corrected")[2] for each, s in zip(figures, scenarios, strict=True)]
        return (
            title,
            f"{mean(coverage):.1f} ({min(coverage):.1f})",
            f"{100 * mean(bias):.1f} ({100 * max(bias):.1f})",
            f"{mean(rmse):.2f} ({max(rmse):.2f})",
        )

    return table(
        [f"Mean (worst) of {len(scenarios)} scenarios", "Coverage, %", "Absolute bias, %", "RMSE over the published"],
        [
            *(
                [row("Corrected, as published", [theirs(s, "corrected") for s in scenarios])]
                if "corrected" in keys
                else []
            ),
            *(row(ALL_ESTIMATORS[key], [ours(s, key) for s in scenarios]) for key in keys),
        ],
    )


def diagnostics(published, planted):
    clean = [[scenario.diagnostics.get(check, 0) for scenario in published] for check in CHECKS]
    rows = [("None, in the paper’s 57 scenarios: mean (worst)", *(f"{mean(r):.1%} ({max(r):.1%})" for r in clean))]
    rows += [(fault, *(f"{rates[check]:.1%}" for check in CHECKS)) for fault, rates in planted.items()]
    return table(["Fault", "Prior trends", "Index day", "Follow-up"], rows)


def scenario_rows(scenarios, only=None):
    """A row for each scenario and figure, beside the published one."""
    rows = []
    for scenario in scenarios:
        figures = {
            f"{key}_{figure}": value
            for key, found in scenario.estimators.items()
            if found.coverage and only in (None, key)
            for figure, value in zip(FIGURES, ours(scenario, key), strict=True)
        }
        for field, found in scenario.detection:
            for figure, scale in ((field, 1), (f"{field}_pct", 100)):
                if figure in scenario.published and not only:
                    figures[figure] = scale * found.value
        rows += [
            {"scenario": scenario.name, "figure": figure, "perr": value, "published": scenario.published.get(figure)}
            for figure, value in figures.items()
        ]
    return rows
