"""What each diagnostic measures, when it warns or fails, and what the user should then do."""

from dataclasses import dataclass

from service.result import Diagnostic, Status


@dataclass(frozen=True)
class Check:
    code: str
    title: str
    measure: str
    threshold: float
    rule: str
    if_passed: str
    advice: str

    def graded(self, value: float | None, *, warn: bool, fail: bool = False) -> Diagnostic:
        status: Status = "fail" if fail else "warn" if warn else "pass"
        return self._diagnostic(status, value, self.if_passed if status == "pass" else self.advice)

    def not_evaluated(self, why: str) -> Diagnostic:
        return self._diagnostic("not_evaluated", None, why)

    def _diagnostic(self, status: Status, value: float | None, message: str) -> Diagnostic:
        return Diagnostic(
            code=self.code,
            title=self.title,
            status=status,
            measure=self.measure,
            value=value,
            threshold=self.threshold,
            rule=self.rule,
            message=message,
        )


EVENTS_PER_CELL = Check(
    "events_per_cell",
    "Events in each cell",
    "Fewest events in any group and period of the headline model",
    20,
    "Warns under 20, fails under 5",
    "Each group has enough events in each period.",
    "A group has too few events in one period for the interval to hold. Add patients, or lengthen the windows.",
)
MATCHED_TREATED = Check(
    "matched_treated",
    "Number of treated patients",
    "Treated patients in the headline model",
    30,
    "Warns under 30, fails under 10",
    "There are enough treated patients for robust errors.",
    "With so few treated patients the robust interval is too narrow. Add patients, or loosen the matching.",
)
DETECTABLE_HR = Check(
    "minimum_detectable_hr",
    "Smallest detectable effect",
    "HR (or its inverse) detectable with 80% power, exp(2.80 × se)",
    2,
    "Warns from 2, fails from 10 or with no interval",
    "The study could detect a halving or doubling of the rate.",
    "The study could detect only a large effect, so finding none says little. Add patients or follow-up.",
)
UNMATCHED_TREATED = Check(
    "unmatched_treated",
    "Treated patients left unmatched",
    "Share of the eligible treated",
    0.2,
    "Warns over 20%, fails over 50%",
    "Most treated patients have a control.",
    "Many treated patients have no control, and the answer may not hold for them. Match on fewer variables or "
    "wider bands, or add untreated patients.",
)
CORRECTION_DROPPED = Check(
    "correction_dropped",
    "Sets broken by the correction",
    "Share of matched sets that lost every control",
    0.1,
    "Warns over 10%, fails over 30%",
    "The correction kept nearly all sets.",
    "The correction moved many controls' index past their exit, mostly those with many events. Compare with the "
    "risk-set estimate, which drops no controls.",
)
BALANCE = Check(
    "balance",
    "Covariate balance",
    "Largest absolute standardised difference after matching",
    0.1,
    "Warns over 0.1",
    "The groups are alike on the covariates that could be compared.",
    "The groups differ on a covariate. PERR cancels such a difference only if its effect is the same before and "
    "after treatment. Match on it if that is in doubt.",
)
PRIOR_TRENDS = Check(
    "parallel_prior_trends",
    "Parallel prior trends",
    "Group HR late in the prior period over that early in it, outside δ",
    1.1,
    "Warns beyond 1.1-fold either way with p < 0.02, fails beyond 1.25-fold with p < 0.001",
    "There is no clear sign that the groups were drifting apart, or together, before treatment.",
    "The gap between the groups was already changing before treatment, against PERR's main assumption, and the "
    "HR takes up that drift. Shorten the windows, widen the gaps in case δ is longer, or match on what drives it.",
)
PILE_UP = Check(
    "index_day_pile_up",
    "Events on the index day",
    "The treated's event rate on that day over the higher of those just before and after",
    1.5,
    "Warns when significantly over 1.5 (one-sided p < 0.05), fails over 5 with that p < 0.001",
    "There is no clear sign that events pile up on the day that treatment starts.",
    "Events pile up on the day that treatment starts, so it may be started, or recorded, at the event itself. "
    'Compare both settings of `index_day` (`"sensitivity": {}` does). With `prior`, the risk-set estimate skips '
    "that day altogether.",
)
FOLLOW_UP = Check(
    "unequal_follow_up",
    "Loss to follow-up",
    "The treated's mean time in the post period over their controls'",
    0.9,
    "Warns under 0.9 or over 1.25, fails under 0.5 or over 2, each with p < 0.05",
    "There is no clear sign that one group leaves observation much sooner after the index.",
    "One group leaves observation sooner, as through death. If the sickest leave first, that group's rate looks "
    "too low. Shorten `post_window`, and report deaths beside the result.",
)
AGREEMENT = Check(
    "estimator_disagreement",
    "Agreement with the risk-set estimate",
    "Headline HR over the risk-set HR",
    1.1,
    "Warns beyond 1.1-fold either way and 1.96 times the larger standard error, fails if both are significant "
    "in opposite directions",
    "A second method, which needs neither δ nor a random matching, does not clearly disagree.",
    'The answer depends on the method. Report both. To see why, try `"sensitivity": {}`, `matching.repeats` and the '
    "other `time_scale`.",
)
EDT_SEARCH = Check(
    "edt_search",
    "Search for event-dependent treatment",
    "Warnings about the search or the correction",
    0,
    "Warns on any, fails when event-dependent treatment is found or cannot be ruled out, and is not corrected",
    "The gaps could be tested, and gave a clear answer.",
    "Event-dependent treatment may not be fully corrected. Follow the warnings about the gaps and the correction.",
)
