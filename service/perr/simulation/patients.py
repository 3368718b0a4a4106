"""What both generators share."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

MOST_EVENTS = 50_000_000


def numbered_ids(count: int) -> pa.Array:
    """Padded, so that their order as text is that of their numbers."""
    return pc.utf8_lpad(pa.array(np.arange(1, count + 1)).cast(pa.large_string()), len(str(count)), "0")
