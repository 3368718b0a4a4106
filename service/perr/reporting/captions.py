"""For each figure, how to read it and, for those who cannot see it, what it shows."""

from perr.reporting.view import View
from perr.wording import GROUP_NAMES, PERIOD_NAMES, fixed, listed, rate_unit, ratio, with_interval


def describe_figure(view: View, name: str) -> str:
    """The text alternative."""
    if name == "forest":
        rows = "; ".join(f"{row.name} {with_interval(row.perr)}" for row in view.estimators.values())
        return f"Forest plot of hazard ratios with {view.confidence} intervals. {rows}."
    if name == "edt":
        nearest = view.edt.gaps[-1].z
        return (
            "Bar chart of z for each gap before the index. The gap next to the index "
            + ("could not be estimated" if nearest is None else f"has z = {fixed(nearest)}")
            + f"; the threshold is ±{fixed(view.edt.z_threshold)}."
        )
    if name == "event-rates":
        periods = [
            f"{PERIOD_NAMES[period]}: "
            + listed([f"{GROUP_NAMES[group].lower()} {cell.rate}" for group, cell in events.cells.items()])
            for period, events in view.events.items()
        ]
        return f"Event rates around the index, {rate_unit(view.time_kind)}. {'. '.join(periods)}."
    if name == "first-event":
        return "Kaplan-Meier curves of the share of treated patients and controls with an event, in each period."
    if name == "balance":
        largest = max(line.imbalance for line in view.balance)
        return f"Standardised differences before and after matching. After it, the largest shown is {fixed(largest)}."
    return f"Hazard ratios under other designs. {sensitivity_range(view)}"


def sensitivity_range(view: View) -> str:
    parts = []
    for name, estimates in (
        ("PERR", [row.perr for row in view.other_designs]),
        ("risk-set", [perr for _, perr in view.other_washouts]),
    ):
        if values := [estimate.hr for estimate in estimates if estimate.hr is not None]:
            parts.append(f"the {name} hazard ratio runs from {ratio(min(values))} to {ratio(max(values))}")
    return f"Across these designs, {listed(parts)}." if parts else ""


def caption(view: View, name: str) -> tuple[str, str]:
    """A title, and how to read the figure."""
    merged = " Steps with only a few events are merged." if view.mask_below else ""
    sloped = " Steps with only a few events are merged into a slope." if view.mask_below else ""
    captions = {
        "forest": (
            "The effect of treatment, by method",
            f"Each mark is an estimate, and its line the {view.confidence} confidence interval. Left of 1 "
            "means fewer events with treatment. A line that crosses 1 is also compatible with no effect. "
            "The shaded row is the main result.",
        ),
        "edt": (
            "Events just before treatment",
            "Each bar is a stretch of time (a gap) before the index. It compares the treated with their "
            "controls, against the same comparison earlier on. Dependence is declared only if the bar next "
            "to the index passes a dotted line: upwards if events trigger treatment, downwards if they "
            "delay it." + " The shaded stretch, δ, is how long an event is taken to act." * bool(view.edt.delta),
        ),
        "event-rates": (
            "Event rates around the index",
            "The groups may differ throughout; what counts is whether their ratio changes at the index. A "
            f"peak or dip in the treated just before it points to event-dependent treatment.{merged}",
        ),
        "first-event": (
            "Time to the first event",
            "Kaplan-Meier curves: the higher the curve, the more patients have had an event. Each period "
            f"starts afresh. The distance between the curves is not itself the effect of treatment.{sloped}",
        ),
        "balance": (
            "How alike the groups are",
            "Right of 0, the treated have more of the characteristic than the controls. Filled marks "
            "inside the shaded band (±0.1) are well balanced. Some imbalance is expected, and does no harm "
            "if its effect on events is the same in both periods.",
        ),
        "sensitivity": (
            "The estimate under other designs",
            f"Each mark is the analysis run again with other choices, with its {view.confidence} interval. "
            "The band is the main result's interval. Marks that stay near the dashed line mean that the "
            "choices matter little. Where no dependence is found, a PERR mark is uncorrected. A cross on "
            "the axis is a design with no estimate.",
        ),
    }
    return captions[name]
