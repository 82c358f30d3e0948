"""How long the benchmark measures."""

from typing import Annotated

from pydantic import Field

from polyray._common import Count, Positive
from polyray._config.base import InputPath, Section

_Seconds = Annotated[Positive, Field(le=3600)]


class BenchmarkConfig(Section):
    """Time budgets of `snakemake benchmark`. Its problems are the paper's experiments, as configured."""

    kernel_seconds: _Seconds = Field(0.5, description="Each kernel is repeated for about this long.")
    solver_seconds: _Seconds = Field(15.0, description="Each solver's time to reach RE_f 1e-12.")
    reconstructions: Annotated[Count, Field(ge=1, le=100_000)] = Field(
        200, description="Small reconstructions in one process, to see whether its memory grows."
    )
    rtk_seconds: _Seconds = Field(60.0, description="RTK's time with its best settings.")
    rtk_trial_seconds: _Seconds = Field(6.0, description="RTK's time with each of the settings tried first.")
    laboratory: bool = Field(
        False,
        description="Also run 512³ and a slab of 1024³: half an hour, and 14 GB of memory.",
    )
    earlier_source: InputPath | None = Field(
        None, description="The `workflow/src` of another version of polyray, to time volumes beside it."
    )
