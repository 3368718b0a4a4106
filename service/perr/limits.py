"""What a request may ask for. Each field is also a setting, `PERR_` plus its name in capitals."""

from pydantic import BaseModel, NonNegativeInt, PositiveInt

MIB = 2**20
GIB = 2**30


class Limits(BaseModel):
    max_json_bytes: PositiveInt = 64 * MIB
    max_upload_bytes: PositiveInt = GIB
    max_unpacked_bytes: PositiveInt = 4 * GIB
    max_patients: PositiveInt = 5_000_000
    max_events: PositiveInt = 50_000_000
    max_covariates: PositiveInt = 200
    max_streams: PositiveInt = 100
    max_gaps: PositiveInt = 52
    max_ratio: PositiveInt = 20
    max_repeats: PositiveInt = 200
    max_bootstrap: PositiveInt = 10_000
    max_placebo_draws: PositiveInt = 1_000
    max_replicates: PositiveInt = 10_000
    max_unfinished_jobs: PositiveInt = 1_000
    max_job_seconds: PositiveInt = 3_600
    mask_below: NonNegativeInt = 5
