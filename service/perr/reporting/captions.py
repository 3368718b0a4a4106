"""For each figure, how to read it and, for those who cannot see it, what it shows."""

from perr.reporting.masking.subgroups import MaskedSubgroups
from perr.reporting.view import View
from perr.result import Difference
from perr.result.wording import (
    GROUP_NAMES,
    PERIOD_NAMES,
    capital,
    fixed,
    listed,
    number,
    ratio,
    sureness,
    with_interval,
)


def describe_figure(view: View, name: str) -> str:
    """The text alternative of a figure that has something to show."""
    words, ours = view.words, view.within_patient
    match name:
        case "forest":
            rows = "; ".join(f"{row.name} {with_interval(row.perr)}" for row in view.estimators.values())
            return f"Forest plot of hazard ratios with {view.confidence} intervals. {rows}."
        case "horizons" if ours:
            rows = "; ".join(f"{view.duration(each.horizon)}: {with_interval(each)}" for each in ours.by_horizon)
            return f"The within-patient hazard ratio by time from the start of {words.treatment}. {rows}."
        case "subgroups":
            return " ".join(["Forest plot of hazard ratios in subgroups.", *map(subgroup_tests, view.subgroups)])
        case "around-start" if ours:
            return (
                f"The {words.rate} of the treated and of their weighted comparators around the start of "
                f"{words.treatment}, with a washout of {view.duration(ours.washout)} before it."
            )
        case "start-model" if ours and ours.start_model:
            rows = "; ".join(
                f"up to {view.duration(-each.start)}: {with_interval(each)}" for each in ours.start_model.recency[::-1]
            )
            return f"Hazard ratios of starting {words.treatment}, by time since the last event. {capital(rows)}."
        case "start-rates" if ours and ours.start_rates:
            first, last = (number(ours.start_rates[end].rate, 2) for end in (0, -1))
            return (
                f"Starts of {words.treatment} {words.rate_unit} by time since entry: {first} at first, {last} at last."
            )
        case "edt":
            nearest = view.edt.gaps[-1].z
            return (
                "Bar chart of z for each gap before the index. The gap next to the index "
                + ("could not be estimated" if nearest is None else f"has z = {fixed(nearest)}")
                + f"; the threshold is ±{fixed(view.edt.z_threshold)}."
            )
        case "event-rates":
            periods = [
                f"{PERIOD_NAMES[period]}: "
                + listed([f"{GROUP_NAMES[group].lower()} {cell.rate}" for group, cell in events.cells.items()])
                for period, events in view.events.items()
            ]
            crude = " Before weighting:" * view.weighted
            return f"{capital(words.events)} around the index, {words.rate_unit}.{crude} {'. '.join(periods)}."
        case "first-event":
            return f"Kaplan-Meier curves of the share of treated patients and controls with any {words.events}."
        case "balance":
            largest = fixed(max(line.imbalance for line in view.balance))
            return f"Standardised differences before and after matching. After it, the largest shown is {largest}."
    return f"Hazard ratios under other designs. {sensitivity_range(view)}"


def sensitivity_range(view: View) -> str:
    parts = []
    for name, estimates in (
        ("paper’s", [row.perr for row in view.other_designs]),
        ("within-patient", [perr for _, perr in view.other_washouts]),
    ):
        if values := [estimate.hr for estimate in estimates if estimate.hr is not None]:
            parts.append(f"the {name} hazard ratio runs from {ratio(min(values))} to {ratio(max(values))}")
    return f"Across these designs, {listed(parts)}." if parts else ""


def subgroup_tests(subgroups: MaskedSubgroups) -> str:
    def tested(difference: Difference) -> str:
        return sureness(difference.p, None) or "no test is possible"

    ours = subgroups.within_patient_difference
    tests = [f"{tested(subgroups.paper_difference)} for the paper’s estimate"]
    tests += [f"{tested(ours)} for the within-patient one"] if ours else []
    return f"Difference by {subgroups.covariate}: {', and '.join(tests)}."


def caption(view: View, name: str) -> tuple[str, str]:
    """A title, and how to read the figure."""
    treatment, events = view.words.treatment, view.words.events
    merged = f" Steps with only a few {events} are merged." if view.mask_below else ""
    weighted = " Controls are weighted." * view.weighted
    shaded = "rows are the two answers, and the diamond is the headline" if view.within_patient else "row is the answer"
    captions = {
        "forest": (
            "The effect, by method",
            f"Each mark is an estimate, and its line the {view.confidence} confidence interval. Left of 1 "
            f"means fewer {events} with {treatment}. A line that crosses 1 is also compatible with no effect. "
            f"The shaded {shaded}.",
        ),
        "horizons": (
            "The effect over time",
            f"The within-patient estimate over ever longer spans from the start of {treatment}. Each includes the "
            "one above it. Marks that drift towards 1 suggest an effect that wanes.",
        ),
        "subgroups": (
            "The effect in subgroups",
            "Each level is analysed as if its patients were the whole cohort, but without the checks. Judge by the "
            "test of difference, not by which lines cross 1. Levels that are too small to estimate are in the table.",
        ),
        "around-start": (
            f"{capital(events)} around the start",
            "Comparators are the patients who had not yet started, weighted to resemble the treated. The two lines "
            f"should keep one ratio before the washout, and any change in it after the start is the effect.{merged}",
        ),
        "start-model": (
            f"Who starts {treatment}",
            f"The rate of starting for patients with one recent event, against those with none, with {view.confidence} "
            f"intervals. Marks above 1 mean that {events} trigger {treatment}, and marks below that they delay it. "
            "They should be back near 1 at the right, or the washout may be too short.",
        ),
        "start-rates": (
            "The rate of starting",
            f"How fast the patients who have not yet started {treatment} do so. A fall is the sign of a hidden "
            "indication, though it has other causes too." + " Steps with few starts are merged." * bool(merged),
        ),
        "edt": (
            f"The paper’s test of {events} just before the start",
            "Each bar is a stretch of time (a gap) before the index. It compares the treated with their "
            "controls, against the same comparison earlier on. Dependence is declared only if the bar next "
            f"to the index passes a dotted line: upwards if {events} trigger {treatment}, downwards if they "
            "delay it." + " The shaded stretch, δ, is how long an event is taken to act." * bool(view.edt.delta),
        ),
        "event-rates": (
            f"{capital(events)} around the index",
            "The groups may differ throughout; what counts is whether their ratio changes at the index. A "
            f"peak or dip in the treated just before it points to event-dependent treatment.{weighted}{merged}",
        ),
        "first-event": (
            "Time to the first event",
            f"Kaplan-Meier curves: the higher the curve, the more patients have had any {events}. Each period "
            f"starts afresh. The distance between the curves is not itself the effect of {treatment}.{weighted}"
            + merged.replace("merged", "merged into a slope"),
        ),
        "balance": (
            "How alike the matched groups are",
            "Right of 0, the treated have more of the characteristic than the controls. Filled marks "
            "inside the shaded band (±0.1) are well balanced. Some imbalance is expected, and does no harm "
            f"if its effect on {events} is the same in both periods.{weighted}",
        ),
        "sensitivity": (
            "The estimates under other designs",
            f"Each mark is the analysis run again with other choices, with its {view.confidence} interval. "
            "The dashed line and the band are that estimate and its interval under the main design. Marks that stay "
            "near the line mean that the choices matter little. Where no dependence is found, the paper’s estimate "
            "is uncorrected. A cross on the axis is a design with no estimate.",
        ),
    }
    return captions[name]
