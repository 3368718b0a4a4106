"""What must be known of a sheet before calamine reads it.

calamine gives an error such as #REF! as an empty cell, and a formula that was never calculated as empty or 0. It also
holds the whole rectangle that the cells span, and ends the process if that does not fit in memory.
"""

from dataclasses import dataclass, field

LAST_ROW = 2**20

_BYTES_PER_PLACE, _BYTES_PER_VALUE = 32, 48  # In calamine's memory


class TooManyRowsError(Exception):
    pass


@dataclass
class Survey:
    """Rows count from 1, and columns from 0."""

    height: int = 0
    width: int = 0
    values: int = 0
    text_size: int = 0  # With a shared text counted at each use
    has_long_numbers: bool = False  # calamine would round them.
    has_negative_numbers: bool = False  # As dates, calamine would lose their day.
    errors: dict[int, dict[int, str]] = field(default_factory=dict)  # By row and column
    uncalculated: dict[int, list[int]] = field(default_factory=dict)  # The rows, by column

    def add(self, row: int, column: int) -> None:
        self.values += 1
        if row > self.height:
            if row > LAST_ROW:
                raise TooManyRowsError
            self.height = row
        if column >= self.width:
            self.width = column + 1

    @property
    def memory(self) -> int:
        return self.height * self.width * _BYTES_PER_PLACE + self.values * _BYTES_PER_VALUE + self.text_size
