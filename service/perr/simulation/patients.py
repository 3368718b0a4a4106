"""What the generators share."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from perr.errors import NotAnalysableError

MOST_EVENTS = 50_000_000


def too_many_events(parameter: str) -> NotAnalysableError:
    return NotAnalysableError(
        "too_many_events", f"These parameters give over {MOST_EVENTS:,} events. Lower `{parameter}` or `patients`."
    )


def numbered_ids(count: int) -> pa.Array:
    """Padded, so that their order as text is that of their numbers."""
    return pc.utf8_lpad(pa.array(np.arange(1, count + 1)).cast(pa.large_string()), len(str(count)), "0")
