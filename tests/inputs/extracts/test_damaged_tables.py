"""Odd cells and odd fields, scattered over an extract that uses every part, give a cohort or a refusal."""

import copy
import json
import random
from contextlib import suppress

import perr
from tests.inputs.extracts.hospital import frame, in_folder

TABLES = {
    "people": "id,born,died,sex\na,1950,,F\nb,1948,2020-11-01,M\nc,1975,,M\n",
    "months": "id,month\n" + "".join(f"{id},2020-{month:02}\n" for id in "abc" for month in (1, 2, 3)),
    "fills": "id,day,end,days,ndc\na,2020-02-17T23:00:00Z,,30,063\nb,2020-03-01,2020-03-09,,063\nc,2020-02-01,,7,55\n",
    "products": "ndc,drug,dose\n063,one,2.5\n55,other,10\n",
    "claims": """id,day,end,dx,paid,n
a,2020-01-04,2020-01-05,E11.9,10.5,1
a,2020-02-14,2020-02-16,I50.9,1250,2
a,2020-02-17,,I50.9,3,0
b,2020-03-23T01:00:00+02:00,2020-03-28,428.0,,1
c,2020-01-02,2020-01-02,N18.6,7,1
""",
}
CLAIMS, FILLS = ({"table": table, "id": "id", "time": "day"} for table in ("claims", "fills"))
PRODUCTS = {"table": "products", "on": "ndc", "where": {"drug": {"in": ["one"]}, "dose": {"min": 1}}}
EXTRACT = {
    "patients": {"table": "people", "id": "id", "birth_year": "born", "covariates": ["sex"]},
    "deaths": {"table": "people", "id": "id", "time": "died"},
    "period": {"from": "2020-01-01", "to": "2020-12-31"},
    "observation": {"table": "months", "id": "id", "entry": "month", "exit": "month", "span": False},
    "look_back": 10,
    "exclude": CLAIMS | {"where": {"dx": {"codes": ["N18.6"]}}, "within": 30},
    "covariates": {"claims": CLAIMS | {"as": "count"}},
    "treatment": [FILLS | {"end": "end", "days": "days", "linked": PRODUCTS}],
    "comparator": FILLS | {"days": "days", "where": {"day": {"max": "2020-02-20"}}},
    "refill_gap": 30,
    "events": CLAIMS
    | {"end": "end", "amount": "paid", "merge_within": 1, "any_of": [{"dx": {"codes": ["I50*", "428.0"]}}]},
    "streams": {"all": CLAIMS | {"count": "n", "where": {"dx": {"not_in": ["E11.9"]}}}},
    "format": {"time_zone": "America/New_York", "times": None, "missing": None, "leading_zeros": "ignore"},
}
ODD = [
    *(None, True, 0, -1, 0.5, 9999, 202013, 43831, 1577836800, 1e18, -1e300, 10**30, float("inf"), float("nan")),
    *("", " ", "NA", "*", ".", "-", "a", "A", "007", "1,250", "1e999", "\uffff", "\ud800", "\x00", "é" * 300, "I50;"),
    *("2020", "2020-02", "Feb-2020", "\u017fep-2020", "0000-00", "0001-01-01T00:00+14:00", "9999-12-31T23:59:59-12:00"),
    *("1900-01-01", "01/02/20", "2020-03-08 02:30 America/New_York", "2020-01-01T24:00Z", "2020-01-01 10:00 No/Where"),
    *("Patient/a", "urn:uuid:", "day", "dx[0]", "dx.", "*s", "excel_dates", "epoch_seconds", "numbers", "today"),
    *([], {}, [None], ["a", "b"], [["2020-01-05"]], {"day": 1}),
]


def places(value):
    """Each list or object inside, with each of its keys."""
    for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield value, key
        yield from places(value[key])


def damaged(rng):
    extract = json.loads(json.dumps(EXTRACT))
    tables = {name: frame(text).fillna("").to_dict("records") for name, text in TABLES.items()}
    for _ in range(rng.choice([1, 1, 2])):
        odd, rows = rng.choice(ODD), rng.choice(list(tables.values()))
        if rng.random() < 0.25:
            holder, key = rng.choice(list(places(extract)))
            holder[key] = copy.deepcopy(odd)
        else:
            column = rng.choice(list(rows[0]))
            for row in rows if rng.random() < 0.25 else [rng.choice(rows)]:
                row[column] = odd
    return extract, dict(written(name, rows, rng) for name, rows in tables.items())


def written(name, rows, rng):
    if rng.random() < 0.5:
        return f"{name}.ndjson", "".join(json.dumps(row) + "\n" for row in rows)
    lines = (",".join(f'"{cell}"' for cell in row) for row in (rows[0], *map(dict.values, rows)))
    return f"{name}.csv", "\n".join(lines).encode(errors="surrogatepass")


def test_they_give_a_cohort_or_a_refusal(tmp_path):
    read = 0
    for seed in range(60):
        extract, tables = damaged(random.Random(seed))
        with suppress(perr.InvalidInputError):
            cohort = perr.extract(extract, in_folder(tmp_path / str(seed), tables))
            assert (cohort.entry <= cohort.exit).all(), seed
            read += 1
    assert read > 10
