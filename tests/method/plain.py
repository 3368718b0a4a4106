"""The method written out the slow, obvious way, to check the fast one against."""

import math

import numpy as np


def plain_cox(rows, design_matrix, efron):
    """Coefficients and the robust covariance, from counting-process rows and a loop over event times."""
    x, (start, stop, event, cluster) = design_matrix, (rows[name] for name in ("start", "stop", "event", "patient"))
    beta, case_weight = np.zeros(x.shape[1]), rows["weight"]
    for _ in range(30):
        risk = np.exp(x @ beta)
        residuals, information = np.zeros_like(x), np.zeros((len(beta), len(beta)))
        for time in np.unique(stop[event]):
            at_risk, failing = (start < time) & (time <= stop), event & (stop == time)
            tied, mean_weight = failing.sum(), case_weight[failing].mean()
            for number in range(tied):
                weight = case_weight * risk * (at_risk - failing * (number / tied if efron else 0))
                weight /= weight.sum()
                centred = x - weight @ x
                residuals += centred * (case_weight * failing / tied - mean_weight * weight)[:, None]
                information += mean_weight * centred.T @ (centred * weight[:, None])
        step = np.linalg.solve(information, residuals.sum(axis=0))
        beta += step
        if np.abs(step).max() < 1e-12:
            break
    influence = np.array([residuals[cluster == one].sum(axis=0) for one in np.unique(cluster)])
    influence = influence @ np.linalg.inv(information)
    return beta, influence.T @ influence


def plain_risk_set(strata, washout, prior_window=math.inf, post_window=math.inf):
    """The risk-set estimator's formulas, symbol for symbol, on lists of `patient` records with step 1."""
    terms, sums = [], []
    for patients in strata:
        people = [_on_grid(each) for each in patients if not _is_prevalent(each)]
        for i in people:
            if i["b"] == math.inf:
                continue
            s = i["b"]
            days = range(i["a"] + 1, i["z"] + 1)
            prior = [t for t in days if s - 1 - washout - prior_window < t <= s - 1 - washout]
            post = [t for t in days if s < t <= s + post_window]
            if not prior or not post:
                continue
            members = [j for j in people if j["a"] < s <= min(j["b"], j["z"])]
            observed = {t: [j for j in members if j["a"] < t <= j["z"]] for t in prior + post}
            r0, r1 = (
                {t: np.mean([j[kind].count(t) for j in js]) for t, js in observed.items()} for kind in ("off", "on")
            )
            m, n = (sum(t in days for t in i["off"] + i["on"]) for days in (prior, post))
            sums.append((m, n, sum(r0[t] for t in prior), sum(r0[t] for t in post), sum(r1[t] for t in post)))
            terms.append((i, prior, observed, r0, r1))

    m, n, p, e0, e1 = np.array(sums).T
    psi = 1.0
    for _ in range(300):
        q = np.array([1 / total if total else 0 for total in p + psi * e0 + e1])
        psi = (q * (n * p - m * e1)).sum() / (q * m * e0).sum()
    influence = {}
    for k, (i, prior, observed, r0, r1) in enumerate(terms):
        influence[id(i)] = influence.get(id(i), 0) + q[k] * (n[k] * p[k] - m[k] * (psi * e0[k] + e1[k]))
        for t, members in observed.items():
            w = q[k] * (n[k] if t in prior else -psi * m[k]) / len(members)
            for j in members:
                own = j["off"].count(t) + j["on"].count(t) / psi
                influence[id(j)] = influence.get(id(j), 0) + w * (own - r0[t] - r1[t] / psi)
    return math.log(psi), math.hypot(*influence.values()) / (psi * (q * m * e0).sum()), len(terms)


def _is_prevalent(patient):
    return patient["treatment_start"] is not None and patient["treatment_start"] <= patient["entry"]


def _on_grid(patient):
    start = patient["treatment_start"]
    start = math.inf if start is None or start >= patient["exit"] else start
    events = {t for t in patient["events"] if patient["entry"] < t <= patient["exit"]}
    return {
        "a": math.ceil(patient["entry"]),
        "z": math.floor(patient["exit"]),
        "b": start if start == math.inf else math.ceil(start),
        "off": [math.ceil(t) for t in events if t <= start],
        "on": [math.ceil(t) for t in events if t > start],
    }
