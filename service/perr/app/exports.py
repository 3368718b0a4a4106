"""Patient-level CSV exports: the matched sets, and the episodes from which any program can refit a model."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from perr.arrays import Ints
from perr.cohort.model import Cohort
from perr.design import Design
from perr.inputs.parsing import cells
from perr.inputs.parsing.dates import iso_dates
from perr.method.exposure import first_starts
from perr.method.matching.sets import StoredSets
from perr.method.summaries.episodes import EpisodeModel, episodes_in_parts

EPISODES_HEADER = b"id,match_set,treated,post,start,stop,event,weight\n"
_ROWS_PER_CHUNK = 50_000
# A leading apostrophe is doubled, so that two different ids never become one.
_FORMULA = "^(?:[\t\r\n']| *[-=+@\uff0d\uff1d\uff0b\uff20])"
_NEGATIVE_NUMBER = r"-[0-9]+(?:\.[0-9]+)?"


def spreadsheet_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    is_formula = re.match(_FORMULA, text) and not re.fullmatch(_NEGATIVE_NUMBER, text)
    return f"'{text}" if is_formula else text


def matches_csv(cohort: Cohort, design: Design, matches: StoredSets) -> Iterator[bytes]:
    """A row for each matched patient; in each set the treated patient comes first."""
    order = np.lexsort((matches.patient, ~matches.treated, matches.match_set))
    patient, treated = matches.patient[order], matches.treated[order]
    columns = {
        **_labels(cohort, design, patient, matches.match_set[order]),
        "treated": treated.astype(np.int8),
        "index_time": matches.index_time[order],
        "corrected_index_time": pa.array(matches.corrected_index_time[order], from_pandas=True),
    }
    if cohort.time_kind == "date":
        starter = patient if design.has_comparator else patient[treated][np.cumsum(treated) - 1]
        starts = first_starts(cohort, design.model_copy(update={"index_day": "prior"}))
        columns["index_date"] = iso_dates(starts[starter]).cast(pa.date32())
    columns["weight"] = matches.weight[order]
    yield ",".join(columns).encode() + b"\n"
    yield from _lines(pa.table(columns))


def episodes_csv(cohort: Cohort, design: Design, matches: StoredSets, model: EpisodeModel) -> Iterator[bytes]:
    """A row for each interval (start, stop] of the model's counting process."""
    yield EPISODES_HEADER
    yield from episode_lines(cohort, design, matches, model)


def episode_lines(cohort: Cohort, design: Design, matches: StoredSets, model: EpisodeModel) -> Iterator[bytes]:
    for rows in episodes_in_parts(cohort, design, matches, model):
        columns = {
            **_labels(cohort, design, rows["patient"], rows["match_set"]),
            "treated": rows["treated"].astype(np.int8),
            "post": rows["post"].astype(np.int8),
            "start": rows["start"],
            "stop": rows["stop"],
            "event": rows["event"].astype(np.int8),
            "weight": rows["weight"],
        }
        yield from _lines(pa.table(columns))


def _labels(cohort: Cohort, design: Design, patient: Ints, set_number: Ints) -> dict[str, pa.Array]:
    given = design.matching.use_given_sets and not design.has_comparator
    return {
        "id": _defused(cohort.ids.take(patient)),
        "match_set": _defused(cohort.match_set.take(patient)) if given else pa.array(set_number),
    }


def _defused(texts: pa.Array) -> pa.Array:
    suspect = cells.matching(texts, _FORMULA)
    safe = [spreadsheet_text(text) for text in texts.filter(suspect).to_pylist()]
    return pc.replace_with_mask(texts, suspect, pa.array(safe, texts.type))


def _lines(table: pa.Table) -> Iterator[bytes]:
    options = pyarrow.csv.WriteOptions(include_header=False)
    for batch in table.to_batches(_ROWS_PER_CHUNK):
        sink = pa.BufferOutputStream()
        pyarrow.csv.write_csv(batch, sink, options)
        yield sink.getvalue().to_pybytes()
