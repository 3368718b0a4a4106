"""The within-patient estimator the slow, obvious way: a row for each patient and start day, and no code of perr's.

It takes `patient` records and a design as JSON. The letters are those of the estimator's definition.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
from scipy import stats


def snapped(value):
    return round(value) if abs(value - round(value)) < 1e-9 else value


def up(value):
    return math.ceil(snapped(value))


@dataclass
class Person:
    position: int
    a: int
    z: int
    b: float
    stratum: tuple
    covariates: dict
    event_days: list
    paused_days: set

    def days(self, after, until):
        return range(max(after, self.a) + 1, min(until, self.z) + 1)

    def events(self, after, until):
        return sum(after < day <= until for day in self.event_days)

    def at_risk(self, after, until):
        days = self.days(after, until)
        return len(days) - sum(day in days for day in self.paused_days)


@dataclass
class Row:
    person: Person
    s: int
    counts: float = 1.0

    @property
    def is_case(self):
        return self.person.b == self.s


def events_and_pauses(record, during_events=False, after_events=0):
    ends = {}
    for position, time in enumerate(record["events"]):
        end = record["event_ends"][position] if during_events else time
        ends[time] = max(ends.get(time, time), end + after_events)
    pauses = []
    for time in sorted(ends):
        if pauses and time <= pauses[-1][1] + 1e-9:
            pauses[-1][1] = max(pauses[-1][1], ends[time])
        else:
            pauses.append([time, ends[time]])
    return pauses


def people_of(records, design, step, needed):
    people = []
    for position, record in enumerate(records):
        entry, exit, start = record["entry"], record["exit"], record["treatment_start"]
        if record.get("death_time") is not None:
            exit = min(exit, record["death_time"])
        if start is not None and design.get("index_day") == "post":
            start -= 1
        if (start is not None and start <= entry) or any(record["covariates"].get(name) is None for name in needed):
            continue
        origin = entry if design.get("time_scale") == "since_entry" else 0

        def day(time, origin=origin):
            return up((time - origin) / step)

        a, z = day(entry), math.floor(snapped((exit - origin) / step))
        pauses = events_and_pauses(record, **design.get("not_at_risk", {}))
        people.append(
            Person(
                position,
                a,
                z,
                b=math.inf if start is None else day(start),
                stratum=tuple(record["covariates"][name] for name in design.get("matching", {}).get("exact", [])),
                covariates=record["covariates"],
                event_days=[day(time) for time, _ in pauses if a < day(time) <= z],
                paused_days={each for time, end in pauses for each in range(day(time) + 1, day(end) + 1)},
            )
        )
    return people


def risk_sets_of(people, w):
    starts = {(each.stratum, each.b) for each in people if each.b < each.z and each.b - 1 - w > each.a}
    sets = [
        [
            Row(each, s)
            for each in people
            if each.stratum == stratum and each.a < s - 1 - w and s < each.z and s <= each.b
        ]
        for stratum, s in sorted(starts)
    ]
    return [rows for rows in sets if not all(row.is_case for row in rows)]


def linear_spline(values, of_cases, pieces):
    knots = np.unique(np.quantile(of_cases, np.arange(pieces + 1) / pieces))
    return [np.interp(values, knots, np.arange(len(knots)) == k) for k in range(1, len(knots))]


def ratio(log_hr, se, df=math.inf, level=0.95):
    spread = stats.norm if df == math.inf else stats.t(df)
    reach = spread.ppf((1 + level) / 2) * se
    return {
        "hr": math.exp(log_hr),
        "se": se,
        "ci_low": math.exp(log_hr - reach),
        "ci_high": math.exp(log_hr + reach),
        "p": 2 * spread.sf(abs(log_hr) / se),
    }


class Plain:
    """`thinned` may replace each risk set by a sample of it, whose rows say how many times they count."""

    def __init__(self, records, design, thinned=lambda rows: rows):
        own, edt = design.get("within_patient") or {}, design.get("edt", {})
        matching = design.get("matching", {})
        self.level = design.get("confidence_level", 0.95)
        self.step = own.get("step") or design.get("risk_set", {}).get("step", 1)
        self.M, self.g = edt.get("gaps", 5), up(edt.get("gap_width", 10) / self.step)
        self.w = self.M * self.g
        self.prior_window, self.post_window = (
            up(design[name] / self.step) if design.get(name) else 10**9 for name in ("prior_window", "post_window")
        )
        self.adjusted = list(dict.fromkeys([*matching.get("bands", {}), *own.get("adjust", [])]))
        self.people = people_of(records, design, self.step, [*matching.get("exact", []), *self.adjusted])
        self.risk_sets = [thinned(rows) for rows in risk_sets_of(self.people, self.w)]
        self.rows = [row for rows in self.risk_sets for row in rows]
        edges = np.cumsum([0, *map(len, self.risk_sets)])
        self.slices = [slice(first, last) for first, last in pairwise(edges)]
        self.cases = [row for row in self.rows if row.is_case]
        self.case = np.array([row.is_case for row in self.rows])
        self.x = self.terms(self.rows)
        self.fit_start_model()

    def recency(self, row):
        s, g = row.s, self.g
        spans = [(s - 1, s), *((s - 1 - k * g, s - 1 - (k - 1) * g) for k in range(1, self.M + 1))]
        counts = [row.person.events(*span) for span in spans]
        latest = next((k for k, count in enumerate(counts) if count), None)
        return [*(k == latest for k in range(self.M + 1)), math.log2(sum(counts)) if any(counts) else 0]

    def covariate_terms(self, people):
        columns = []
        for name in self.adjusted:
            values = [each.covariates[name] for each in people]
            if isinstance(values[0], str):
                levels = sorted({each.covariates[name] for each in self.people})
                columns += [[value == level for value in values] for level in levels]
            else:
                columns += linear_spline(values, [row.person.covariates[name] for row in self.cases], 2)
        return np.array(columns, float).reshape(len(columns), len(people)).T

    def terms(self, rows):
        since_entry = linear_spline(
            [row.s - row.person.a for row in rows], [row.s - row.person.a for row in self.cases], 5
        )
        recency = np.array([self.recency(row) for row in rows], float)
        return np.column_stack([recency, *since_entry, self.covariate_terms([row.person for row in rows])])

    def fit_start_model(self):
        x, case = self.x, self.case
        counts = np.array([row.counts for row in self.rows])
        self.gamma = np.zeros(x.shape[1])
        self.v, self.d, self.centred = np.zeros(len(x)), np.zeros(len(x)), np.zeros(x.shape)
        for _ in range(200):
            risk = counts * np.exp(x @ self.gamma)
            for rows in self.slices:
                self.d[rows] = case[rows].sum()
                self.v[rows] = self.d[rows] * risk[rows] / risk[rows].sum()
                self.centred[rows] = x[rows] - np.average(x[rows], axis=0, weights=risk[rows])
            self.information = self.centred.T @ (self.v[:, None] * self.centred) + 0.1 * np.eye(x.shape[1])
            move = np.linalg.solve(self.information, self.centred[case].sum(axis=0) - 0.1 * self.gamma)
            if np.abs(move).max() < 1e-12:
                return
            self.gamma += move / max(1, np.abs(move).max())
        raise AssertionError("the start model did not converge")

    def start_model(self):
        """The day itself, gaps 1 to M, and the frequency."""
        errors = np.sqrt(np.diag(np.linalg.inv(self.information)))
        return [ratio(self.gamma[k], errors[k], level=self.level) for k in range(self.M + 2)]

    def start_chances(self):
        """The placebo's chance of a start, by patient's position and day, for one who has not yet had it."""
        chances = {}
        for rows, where in zip(self.risk_sets, self.slices, strict=True):
            s, stratum = rows[0].s, rows[0].person.stratum
            total = np.exp(self.x[where] @ self.gamma) @ [row.counts for row in rows]
            everyone = [Row(p, s) for p in self.people if p.stratum == stratum and p.a < s - 1 - self.w and s < p.z]
            for row, risk in zip(everyone, np.exp(self.terms(everyone) @ self.gamma), strict=True):
                chances[row.person.position, s] = self.case[where].sum() * risk / total
        return chances

    def post_days(self):
        return [len(row.person.days(row.s, row.s + self.post_window)) for row in self.cases]

    def bin_ends(self):
        lengths = self.post_days()
        inner = {math.ceil(share * np.quantile(lengths, 0.75)) for share in (0.25, 0.5, 1)}
        return [*sorted(end for end in inner if end < max(lengths)), max(lengths)]

    def effect(self, bins=None):
        edges = [0, *self.bin_ends()[:bins]]
        prior = (-1 - self.w - self.prior_window, -1 - self.w)
        return self.compare(prior, list(pairwise(edges)), np.mean(self.post_days()))

    def run_up(self):
        w = self.w
        return self.compare((-(10**9), -1 - 3 * w), [(-1 - 3 * w, -1 - w)], 2 * w, before_start=True)

    def compare(self, prior, bins, c, before_start=False):
        """Steps 3 to 5. `prior` and `bins` count from each row's day."""
        v, case = self.v, self.case
        m = np.array([row.person.events(row.s + prior[0], row.s + prior[1]) for row in self.rows])
        m_by_stratum = {}
        for row, weighted in zip(self.rows, v * m, strict=True):
            m_by_stratum[row.person.stratum] = m_by_stratum.get(row.person.stratum, 0) + weighted
        own_pools = [stratum for stratum, total in m_by_stratum.items() if total >= 50]

        a0, a1, b = np.zeros((3, len(self.rows), (len(own_pools) + 1) * len(bins)))
        for i, row in enumerate(self.rows):
            person, s = row.person, row.s
            pool = own_pools.index(person.stratum) if person.stratum in own_pools else len(own_pools)
            p = person.at_risk(s + prior[0], s + prior[1])
            q = 1 / (len(person.days(s + prior[0], s + prior[1])) + c)
            for k, (after, until) in enumerate(bins, start=pool * len(bins)):
                off = person.events(s + after, min(s + until, person.b))
                a0[i, k] = q * p * off
                a1[i, k] = q * p * (person.events(s + after, s + until) - off)
                b[i, k] = q * m[i] * person.at_risk(s + after, s + until)
        kept = v @ b > 0
        a0, a1, b = a0[:, kept], a1[:, kept], b[:, kept]

        f = (case @ b) / (v @ b)
        expected = f @ (v @ a0)
        psi = ((case @ (a0 if before_start else a1)).sum() - f @ (v @ a1)) / expected if expected > 0 else 0
        if psi <= 0:
            return None

        rho = (v @ (a0 + a1 / psi)) / (v @ b)
        by_bin = a0 + a1 / psi - rho * b
        as_case = (a0 / psi - rho * b if before_start else by_bin).sum(axis=1)
        as_comparator = by_bin @ f
        fitted = self.centred @ np.linalg.solve(self.information, self.centred.T @ (v * as_comparator))
        for rows in self.slices:
            fitted[rows] += np.average(as_comparator[rows], weights=v[rows])
        of_row = case * (as_case - fitted) - v * (as_comparator - fitted)
        of_row /= np.sqrt(np.maximum(1 - v / self.d, 0.01))
        u = np.bincount([row.person.position for row in self.rows], of_row)
        df = (u**2).sum() ** 2 / (u**4).sum()
        estimate = ratio(math.log(psi), math.sqrt((u**2).sum()) / expected, df, self.level)
        return SimpleNamespace(estimate=estimate, psi=psi, influence=u / expected, own_pools=len(own_pools))

    def events_avoided(self):
        """Its error is the delta method's, from each patient's influence on both log ψ and the mean count."""
        effect = self.effect()
        counts = np.array([row.person.events(row.s, row.s + self.post_window) for row in self.cases])
        influence = -counts.mean() / effect.psi * effect.influence
        for row, count in zip(self.cases, counts, strict=True):
            influence[row.person.position] += (1 / effect.psi - 1) * (count - counts.mean()) / len(counts)
        return {
            "per_100_treated": 100 * (1 / effect.psi - 1) * counts.mean(),
            "se": 100 * math.sqrt((influence**2).sum()),
            "mean_follow_up": np.mean(self.post_days()) * self.step,
        }

    def totals(self, weights, after, until):
        """Weighted events and days at risk in a span that counts from each row's day."""
        counted = [(weight, row) for weight, row in zip(weights, self.rows, strict=True) if weight]
        return (
            sum(weight * row.person.events(row.s + after, row.s + until) for weight, row in counted),
            sum(weight * row.person.at_risk(row.s + after, row.s + until) for weight, row in counted),
        )

    def if_hidden_indication(self):
        w = self.w
        recent, recent_days = self.totals(self.case, -1 - w, 0)
        earlier, earlier_days = self.totals(self.case, -1 - 3 * w, -1 - w)
        if earlier == 0 or len({row.s for row in self.cases}) < 20:
            return None
        lead = (w + 1) * ((recent / recent_days) / (earlier / earlier_days) - 1)
        kappa, error = self.start_slope()
        return {
            "hr": self.effect().psi * math.exp(lead * min(kappa, 0)),
            "start_slope": kappa / self.step,
            "start_slope_se": error / self.step,
        }

    def days_open_to_a_start(self):
        """(person, day) for step 7's regression."""
        return [(p, t) for p in self.people for t in range(p.a + self.w + 2, min(p.b, p.z - 1) + 1)]

    def start_slope(self):
        days = self.days_open_to_a_start()
        strata = sorted({person.stratum for person, t in days if t == person.b})
        days = [(person, t) for person, t in days if person.stratum in strata]
        started = np.array([t == person.b for person, t in days])
        terms = self.covariate_terms([person for person, _ in days])
        offset = terms @ self.gamma[len(self.gamma) - terms.shape[1] :]
        x = np.array([[*(person.stratum == each for each in strata), t - person.a] for person, t in days], float)
        beta = np.array([math.log(started.sum() / np.exp(offset).sum())] * len(strata) + [0])
        for _ in range(200):
            mean = np.exp(x @ beta + offset)
            information = x.T @ (mean[:, None] * x)
            move = np.linalg.solve(information, x.T @ (started - mean))
            if np.abs(move).max() < 1e-12:
                return beta[-1], math.sqrt(np.linalg.inv(information)[-1, -1])
            beta += move / max(1, np.abs(move).max())
        raise AssertionError("the rate of starting did not converge")
