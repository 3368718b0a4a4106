"""What docs/extracts.md says that an extract gives, in plain pandas. It shares no code with perr.

It knows tidy tables with ISO dates, and one spell for each patient.
"""

import gzip
import json
import re
from functools import cache

import pandas as pd

DAY = pd.Timedelta(days=1)


def listed(value):
    return value if isinstance(value, list) else [] if value is None else [value]


@cache
def _table(folder, name):
    (path,) = folder.glob(f"{name}.*")
    if ".csv" in path.suffixes:
        return pd.read_csv(path, dtype=str)
    with gzip.open(path, "rt") as file:
        return pd.DataFrame([json.loads(line) for line in file])


def _at(value, keys):
    if isinstance(value, list):
        return [leaf for each in value for leaf in _at(each, keys)]
    if keys:
        return _at(value.get(keys[0]), keys[1:]) if isinstance(value, dict) else []
    return [] if pd.isna(value) else [str(value).strip()]


@cache
def _column(folder, table, path):
    """Each cell is a list of texts."""
    first, *keys = path.split(".")
    return _table(folder, table)[first].map(lambda cell: _at(cell, keys))


def _passes(text, test):
    def bare(code):
        return re.sub(r"[. -]", "", code.lower())

    def is_among(values):
        return text in [each and each.lower() for each in values]

    def has_code(code):
        return bare(text).startswith(bare(code[:-1])) if code.endswith("*") else bare(text) == bare(code)

    rules = {
        "in": is_among,
        "not_in": lambda values: not is_among(values),
        "codes": lambda codes: text and any(map(has_code, codes)),
        "contains": lambda texts: text and any(each.lower() in text for each in listed(texts)),
        "starts_with": lambda texts: text and text.startswith(tuple(each.lower() for each in listed(texts))),
        "min": lambda least: text and float(text) >= least,
        "max": lambda most: text and float(text) <= most,
    }
    return all(rules[name](given) for name, given in test.items())


class Manual:
    def __init__(self, extract, folder):
        self.extract, self.folder = extract, folder
        self.zone = extract.get("format", {}).get("time_zone")

    def keys(self, entry, path):
        return _column(self.folder, entry["table"], path).map(lambda cell: {each.split("/")[-1] for each in cell})

    def chosen(self, entry):
        def passing(where):
            keep = pd.Series(True, _table(self.folder, entry["table"]).index)
            for path, test in where.items():
                cells = _column(self.folder, entry["table"], path)
                keep &= pd.Series(
                    any(_passes(each and each.lower(), test) for each in cell or [None]) for cell in cells
                )
            return keep

        def linking(other):
            own, theirs = listed(other["on"])[0], listed(other["on"])[-1]
            values = set().union(*self.keys(other, theirs)[self.chosen(other)])
            return self.keys(entry, own).map(lambda cell: bool(cell & values))

        keep = passing(entry.get("where", {}))
        for field, test in (("any_of", passing), ("linked", linking)):
            if field in entry:
                keep &= pd.concat(map(test, listed(entry[field])), axis=1).any(axis=1)
        return keep

    def date(self, text):
        time = pd.Timestamp(text)
        return pd.Timestamp((time.tz_convert(self.zone) if self.zone and time.tz else time).date())

    def rows(self, part):
        frames = []
        for entry in listed(part):
            keep = self.chosen(entry)
            frame = pd.DataFrame({"id": self.keys(entry, entry["id"])[keep].map(min), "within": entry.get("within")})
            for field in ("time", "end", "entry", "exit", "birth_date", "birth_year", "death_time", "days", "amount"):
                cells = _column(self.folder, entry["table"], entry[field])[keep] if field in entry else []
                first = pd.Series([cell[0] if cell else None for cell in cells] or None, frame.index, object)
                is_number = field in ("days", "amount")
                frame[field] = first.astype(float) if is_number else pd.to_datetime(first.dropna().map(self.date))
            frames.append(frame)
        return pd.concat(frames, ignore_index=True)

    def before_entry(self, part, entry):
        rows = self.rows(part)
        days = (rows.id.map(entry) - rows.time).dt.days
        return rows.id[(days >= 1) & (days <= rows.within.astype(float).fillna(1e9))].value_counts()

    def course(self, part):
        """Each patient's start, and the end of their first course."""
        rows, found = self.rows(part), {}
        rows["end"] = rows.end.fillna(rows.time + pd.to_timedelta(rows.days - 1, "D")).fillna(pd.Timestamp.max)
        for id, own in rows.sort_values("time").groupby("id"):
            start = last = own.time.iloc[0]
            for time, end in zip(own.time, own.end, strict=True):
                if time.toordinal() - last.toordinal() - 1 <= self.extract.get("refill_gap", 30):
                    last = max(last, time, end)
            found[id] = (start, pd.NaT if last == pd.Timestamp.max else last)
        return pd.DataFrame(found, ["start", "end"]).T

    def patients(self):
        extract, period = self.extract, self.extract.get("period", {})
        people = self.rows(extract["patients"]).set_index("id")
        birth, death = people.birth_date.fillna(people.birth_year), people.death_time
        starts, ends = [birth], [death]
        if "deaths" in extract:
            ends.append(self.rows(extract["deaths"]).groupby("id").time.min())
        if "population" in extract:
            members = self.rows(extract["population"]).groupby("id").time.min()
            people = people[people.index.isin(members.index)]
            starts += [members] * extract["population"].get("from_first_row", False)
        if "observation" in extract:
            spans = self.rows(extract["observation"]).groupby("id")
            people = people[people.index.isin(spans.groups)]
            starts, ends = [*starts, spans.entry.min()], [*ends, spans[["entry", "exit"]].max().max(axis=1)]
        for bounds, side in ((starts, "from"), (ends, "to")):
            bounds += [pd.Series(pd.Timestamp(period[side]), people.index)] if side in period else []
        entry = pd.concat(starts, axis=1).max(axis=1) + extract.get("look_back", 0) * DAY
        found = pd.DataFrame({"entry": entry, "exit": pd.concat(ends, axis=1).min(axis=1)}).loc[people.index]
        found = found[found.entry <= found.exit]
        if "exclude" in extract:
            found = found.drop(self.before_entry(extract["exclude"], found.entry).index)
        for name, part in extract.get("covariates", {}).items():
            counts = self.before_entry(part, found.entry).reindex(found.index, fill_value=0)
            found[name] = counts if listed(part)[0].get("as") == "count" else counts.clip(upper=1)
        if birth.notna().any():
            pairs = zip(found.entry, birth[found.index], strict=True)
            found["age"] = [on.year - born.year - (f"{on:%m%d}" < f"{born:%m%d}") for on, born in pairs]
        for name in {"treatment", "comparator"} & extract.keys():
            found = found.join(self.course(extract[name]).add_prefix(f"{name}_"))
        return found.sort_index()

    def records(self, part, ids):
        """The id, time, end and amount of each."""
        rows, within, found = self.rows(part), listed(part)[0].get("merge_within"), []
        rows = rows[rows.id.isin(ids)].sort_values(["id", "time"])
        for id, time, end, amount in rows[["id", "time", "end", "amount"]].itertuples(index=False):
            end = max(end, time) if pd.notna(end) else end
            if within is not None and found and found[-1][0] == id and time <= found[-1][2] + within * DAY:
                found[-1][2:] = max(found[-1][2], end), found[-1][3] + amount
            else:
                found.append([id, time, end, amount])
        return found
