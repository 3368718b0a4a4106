"""The within-patient estimator the slow, obvious way: a row for each patient and start day, and no code of perr's.

It takes `patient` records and a design as JSON. The letters are those of the estimator's definition.
"""

import math
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
from scipy import stats

from tests.method.within_patient.plain_rows import Person, Row, calendar_blocks_of, people_of, risk_sets_of, up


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


def from_influence(log_hr, influence, level):
    """With Student's t, whose degrees of freedom come from the patients' influences too."""
    squares = (influence**2).sum()
    return ratio(log_hr, math.sqrt(squares), squares**2 / (influence**4).sum(), level)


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
        self.has_comparator = design.get("compare_with") == "comparator"
        self.untreated_share = own.get("untreated_share") or 1
        self.signals = own.get("signals", [])
        risk_sets = (calendar_blocks_of if self.has_comparator else risk_sets_of)(self.people, self.w)
        self.risk_sets = [thinned(rows) for rows in risk_sets]
        self.rows = [row for rows in self.risk_sets for row in rows]
        edges = np.cumsum([0, *map(len, self.risk_sets)])
        self.slices = [slice(first, last) for first, last in pairwise(edges)]
        self.cases = [row for row in self.rows if row.is_case]
        self.case = np.array([row.is_case for row in self.rows])
        self.patient = [row.person.position for row in self.rows]
        self.counts = np.array([row.counts * self.stands_for(row.person) for row in self.rows])
        self.x = self.terms(self.rows)
        self.model = self.fit_start_model(self.x)
        self.gamma, self.v = self.model.gamma, self.model.v

    def stands_for(self, person):
        return 1 / self.untreated_share if person.b == math.inf else 1

    def recency(self, row):
        s, g = row.s, self.g
        spans = [(s - 1, s), *((s - 1 - k * g, s - 1 - (k - 1) * g) for k in range(1, self.M + 1))]
        counts = [row.person.events(*span) for span in spans]
        latest = next((k for k, count in enumerate(counts) if count), None)
        return [*(k == latest for k in range(self.M + 1)), math.log2(sum(counts)) if any(counts) else 0]

    def signal_terms(self, row):
        s, w = row.s, self.w
        spans = list(pairwise([-math.inf, s - 1 - 3 * w, s - 1 - w, s - 1 - self.g, s - 1, s]))
        return [
            math.log2(1 + sum(after < day <= until for day in days))
            for days in row.person.signal_days
            for after, until in spans
        ]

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
        calendar = linear_spline([row.s for row in rows], [row.s for row in self.cases], 5)
        return np.column_stack(
            [
                np.array([self.recency(row) + self.signal_terms(row) for row in rows], float),
                *since_entry,
                *(calendar if self.has_comparator else []),
                self.covariate_terms([row.person for row in rows]),
            ]
        )

    def fit_start_model(self, x):
        case, gamma = self.case, np.zeros(x.shape[1])
        v, d, centred = np.zeros(len(x)), np.zeros(len(x)), np.zeros(x.shape)
        for _ in range(200):
            risk = self.counts * np.exp(x @ gamma)
            for rows in self.slices:
                d[rows] = case[rows].sum()
                v[rows] = d[rows] * risk[rows] / risk[rows].sum()
                centred[rows] = x[rows] - np.average(x[rows], axis=0, weights=risk[rows])
            information = centred.T @ (v[:, None] * centred) + 0.1 * np.eye(x.shape[1])
            move = np.linalg.solve(information, centred[case].sum(axis=0) - 0.1 * gamma)
            if np.abs(move).max() < 1e-12:
                return SimpleNamespace(gamma=gamma, v=v, d=d, centred=centred, information=information)
            gamma += move / max(1, np.abs(move).max())
        raise AssertionError("the start model did not converge")

    def start_model(self):
        """The day itself, gaps 1 to M, and the frequency."""
        return self.hazard_ratios(range(self.M + 2))

    def signal_effects(self):
        """Each signal's five spans, earliest first."""
        return self.hazard_ratios(range(self.M + 2, self.M + 2 + 5 * len(self.signals)))

    def hazard_ratios(self, terms):
        errors = np.sqrt(np.diag(np.linalg.inv(self.model.information)))
        return [ratio(self.gamma[k], errors[k], level=self.level) for k in terms]

    def start_chances(self):
        """The placebo's chance of a start, by patient's position and day, for one who has not yet had it."""
        chances = {}
        for rows, where in zip(self.risk_sets, self.slices, strict=True):
            s, stratum = rows[0].s, rows[0].person.stratum
            total = np.exp(self.x[where] @ self.gamma) @ self.counts[where]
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

    def prior_days(self):
        return (-1 - self.w - self.prior_window, -1 - self.w)

    def effect(self, bins=None, count=Person.events):
        edges = [0, *self.bin_ends()[:bins]]
        return self.compare(self.prior_days(), list(pairwise(edges)), np.mean(self.post_days()), count=count)

    def amount_effect(self):
        mean = np.mean([amount for each in self.people for amount in each.amounts])
        return self.effect(count=lambda person, after, until: person.amount(after, until) / mean)

    def run_up(self):
        w = self.w
        rule = "cases on" if self.has_comparator else "run-up"
        return self.compare((-(10**9), -1 - 3 * w), [(-1 - 3 * w, -1 - w)], 2 * w, rule)

    def change_before_start(self):
        h = min(self.M, 2) * self.g
        model = self.fit_start_model(self.x[:, self.M + 2 :])
        return self.compare(self.prior_days(), [(-1 - h, -1)], h, "cases on", model)

    def if_change_lasts(self):
        effect, change = self.effect(), self.change_before_start()
        return from_influence(math.log(effect.psi / change.psi), effect.influence - change.influence, self.level)

    def compare(self, prior, bins, c, rule="after start", model=None, count=Person.events):
        """Steps 3 to 5. `prior` and `bins` count from each row's day, and `rule` says which events are on treatment."""
        model = model or self.model
        v, case, before_start = model.v, self.case, rule == "run-up"
        m = np.array([count(row.person, row.s + prior[0], row.s + prior[1]) for row in self.rows])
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
                last_off = -math.inf if rule == "cases on" and row.is_case else person.b
                off = count(person, s + after, min(s + until, last_off))
                a0[i, k] = q * p * off
                a1[i, k] = q * p * (count(person, s + after, s + until) - off)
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
        fitted = model.centred @ np.linalg.solve(model.information, model.centred.T @ (v * as_comparator))
        for rows in self.slices:
            fitted[rows] += np.average(as_comparator[rows], weights=v[rows])
        of_row = case * (as_case - fitted) - v * (as_comparator - fitted)
        of_row /= np.sqrt(np.maximum(1 - v / model.d, 0.01))
        influence = np.bincount(self.patient, of_row) / expected
        estimate = from_influence(math.log(psi), influence, self.level)
        return SimpleNamespace(estimate=estimate, psi=psi, influence=influence, own_pools=len(own_pools))

    def avoided(self, effect, count):
        """For each case, with the delta method's error, from each patient's influence on both log ψ and the mean."""
        counts = np.array([count(row.person, row.s, row.s + self.post_window) for row in self.cases])
        influence = -counts.mean() / effect.psi * effect.influence
        for row, own in zip(self.cases, counts, strict=True):
            influence[row.person.position] += (1 / effect.psi - 1) * (own - counts.mean()) / len(counts)
        return (1 / effect.psi - 1) * counts.mean(), math.sqrt((influence**2).sum())

    def events_avoided(self):
        each, se = self.avoided(self.effect(), Person.events)
        return {"per_100_treated": 100 * each, "se": 100 * se, "mean_follow_up": np.mean(self.post_days()) * self.step}

    def saving(self):
        each, se = self.avoided(self.amount_effect(), Person.amount)
        return {"per_treated": each, "se": se, "mean_follow_up": np.mean(self.post_days()) * self.step}

    def death_ratio(self):
        days, deaths = np.zeros((2, len(self.rows)))
        for i, row in enumerate(self.rows):
            person, last = row.person, row.s + self.post_window
            days[i] = len(person.days(row.s, last if row.is_case else min(last, person.b)))
            deaths[i] = person.dies and person.z <= last and (row.is_case or person.b == math.inf)
        rates, influences = [], []
        for weights in (self.case * 1.0, self.v * ~self.case):
            if not weights @ deaths:
                return None
            rates.append(weights @ deaths / (weights @ days))
            influences.append(np.bincount(self.patient, weights * (deaths - rates[-1] * days)) / (weights @ deaths))
        return {"hr": rates[0] / rates[1], "se": math.hypot(*(influences[0] - influences[1]))}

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
        if self.has_comparator or earlier == 0 or len({row.s for row in self.cases}) < 20:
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
        offset += np.log([self.stands_for(person) for person, _ in days])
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
