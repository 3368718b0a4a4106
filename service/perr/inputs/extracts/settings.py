"""The settings that a part has whether it names tables or OMOP concepts."""

from typing import Annotated, Literal

from pydantic import Field

from perr.design import Options

Days = Annotated[float, Field(ge=0, le=1e15)]


class PopulationSettings(Options):
    from_first_row: bool = Field(default=False, description="Observe a patient only from their first row on")


class EventSettings(Options):
    merge_within: Days | None = Field(
        default=None, description="A row that begins up to so many days after another ends continues it"
    )


class HistorySettings(Options):
    within: Days | None = Field(default=None, description="Only rows up to so many days before entry count")


class CovariateSettings(HistorySettings):
    as_: Literal["flag", "count"] = Field(
        default="flag", alias="as", description="1 for any row and 0 for none, or the number of rows"
    )
