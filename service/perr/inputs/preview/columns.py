"""One column's kind and commonest values, counted a batch at a time."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from perr.arrays import Floats
from perr.inputs.extracts.where.row_filter import as_texts
from perr.inputs.extracts.where.spec import LONGEST_VALUE
from perr.inputs.options import FileFormat
from perr.inputs.parsing import cells
from perr.inputs.parsing.dates import best_orders, depends_on_order, iso_dates, parse_dates, without_clock
from perr.inputs.parsing.lists import elements
from perr.inputs.parsing.times import YEAR_1901_TO_2199, outside
from perr.inputs.preview.model import ColumnPreview, CommonValue, Holds
from perr.inputs.stray_dates import usual_days

MOST_COUNTED, MOST_LISTED = 50_000, 2_000
_SAMPLE, _USUAL_SHARE = 1_000, 0.9
_ANY_NUMBER = r"^[+-]?[\d.,]*\d([eE][+-]?\d+)?$"


class ColumnTally:
    def __init__(self, header: str, format: FileFormat) -> None:
        self._header, self._format = header, format
        self._markers = cells.MISSING_IN_TEXT if format.missing is None else format.missing
        self._holds: Holds = "nothing"
        self._filled = 0
        self._counts: list[pa.Table] | None = []  # None once there are too many values

    def add(self, values: pa.Array) -> None:
        values = values.drop_null()
        if cells.is_text(values):
            values = values.filter(~cells.among(values, self._markers))
        if not len(values):
            return
        self._filled += len(values)
        values, _ = elements(values)
        if self._holds == "nothing":
            self._holds = _kind_of(as_texts(values[:_SAMPLE]))
        if self._counts is None:
            return
        counted = pc.value_counts(without_clock(values) if self._holds == "date" else values)
        new = pa.Table.from_arrays(counted.flatten(), ["value", "rows"])
        if self._counts and self._counts[0].schema != new.schema:  # A table's parts may differ in their types.
            self._counts[0], new = (
                each.set_column(0, "value", as_texts(each["value"].combine_chunks())) for each in (*self._counts, new)
            )
        merged = (
            pa.concat_tables([*self._counts, new]).group_by("value", use_threads=False).aggregate([("rows", "sum")])
        )
        too_many = len(merged) > MOST_COUNTED
        self._counts = None if too_many else [pa.table({"value": merged["value"], "rows": merged["rows_sum"]})]

    def finish(self, most_listed: int) -> ColumnPreview:
        common, first, last = [], None, None
        if self._counts:
            counts = self._counts[0].sort_by([("rows", "descending"), ("value", "ascending")])
            values = counts["value"].combine_chunks()
            if self._holds == "date":
                first, last = self._ends(as_texts(values), counts["rows"].to_numpy().astype(np.float64))
            else:
                listed = zip(as_texts(values[:most_listed]).to_pylist(), counts["rows"].to_numpy(), strict=False)
                common = [
                    CommonValue(value=text, rows=int(rows)) for text, rows in listed if len(text) <= LONGEST_VALUE
                ]
        return ColumnPreview(
            header=self._header,
            holds=self._holds,
            filled=self._filled,
            distinct=None if self._counts is None else sum(map(len, self._counts)),
            common=common,
            first_day=first,
            last_day=last,
        )

    def _ends(self, texts: pa.Array, rows: Floats) -> tuple[str | None, str | None]:
        """Without placeholders and mistyped years, since the page offers these as the study period."""
        dates = parse_dates(texts)
        orders = [self._format.date_order] if self._format.date_order else best_orders([dates])
        days = dates.days[orders[0]]
        days = days[~np.isnan(days) & ~outside(days, YEAR_1901_TO_2199) & ~outside(days, usual_days([(days, rows)]))]
        if depends_on_order(dates, orders).any() or not len(days):
            return None, None
        first, last = iso_dates(np.array([days.min(), days.max()])).to_pylist()
        return first, last


def _kind_of(texts: pa.Array) -> Holds:
    texts = texts.filter(~cells.among(texts, cells.MISSING_IN_NUMBERS))
    if len(texts) and parse_dates(texts).shaped.mean() >= _USUAL_SHARE:
        return "date"
    return "number" if len(texts) and cells.matching(texts, _ANY_NUMBER).mean() >= _USUAL_SHARE else "text"
