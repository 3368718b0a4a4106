"""The simulation results at a glance."""

import numpy as np
from matplotlib.figure import Figure

from benchmarks.validation_tables import COVERAGE_TOLERANCE, ESTIMATORS, MEAN_TOLERANCE, ours, theirs
from perr.simulation.hospital_scenarios import SOUND

STYLES = {"original": ("#999999", "s"), "cox": ("#009E73", "^"), "ag": ("#D55E00", "o"), "corrected": ("#0072B2", "D")}
APPROACHES = {"paper": ("Published method", "#D55E00", "o"), "within_patient": ("Within-patient", "#0072B2", "D")}


def draw_hospital(rows, path):
    figure = Figure(figsize=(10, 6.5), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    names = [row["scenario"] for row in rows]
    titles = {"bias": ("Bias, %", 0), "coverage": ("Coverage of the 95% interval, %", 95)}
    for axes, (column, (title, aim)) in zip(panels, titles.items(), strict=True):
        axes.axhspan(len(SOUND) - 0.5, len(rows) - 0.5, color="#efefef", label="Assumptions broken")
        axes.axvline(aim, color="#555555", linewidth=1)
        for approach, (label, colour, marker) in APPROACHES.items():
            values = [row[f"{approach}_{column}"] for row in rows]
            axes.scatter(values, names, color=colour, marker=marker, s=28, label=label, zorder=3)
        axes.set(title=title, ylim=(len(rows) - 0.5, -0.5))
        axes.grid(axis="y", color="#e0e0e0")
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(path, dpi=110)


def draw_agreement(scenarios, path):
    figure = Figure(figsize=(10, 5), layout="constrained")
    means, coverages = figure.subplots(1, 2)
    line = np.array([0.75, 1.35])
    means.fill_between(
        line, line * (1 - MEAN_TOLERANCE), line * (1 + MEAN_TOLERANCE), color="#e6e6e6", label="Within 2%"
    )
    line = np.array([20, 100])
    coverages.fill_between(
        line, line - COVERAGE_TOLERANCE, line + COVERAGE_TOLERANCE, color="#e6e6e6", label="Within 6 points"
    )

    for estimator, (colour, marker) in STYLES.items():
        shown = [scenario for scenario in scenarios if f"{estimator}_mean" in scenario.published]
        truth = np.array([scenario.parameters.hr for scenario in shown])
        x, y = (np.array([source(scenario, estimator) for scenario in shown]) for source in (theirs, ours))
        style = {
            "color": colour,
            "marker": marker,
            "s": 16,
            "alpha": 0.8,
            "linewidths": 0,
            "label": ESTIMATORS[estimator],
        }
        means.scatter(x[:, 0] / truth, y[:, 0] / truth, **style)
        coverages.scatter(x[:, 1], y[:, 1], **style)

    for axes, title in ((means, "Mean estimate over the true HR"), (coverages, "Coverage of the 95% interval, %")):
        axes.set(title=title, xlabel="Published", ylabel="perr")
        axes.margins(0)
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False)
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=110)
