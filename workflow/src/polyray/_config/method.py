"""A method: a solver and its options."""

from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, SerializeAsAny, ValidationInfo

from polyray._config.base import MAX_ITERATIONS, Count, NonNegative, Number, Positive, Section
from polyray._errors import near_match

Iterations = Annotated[Count, Field(ge=1, le=MAX_ITERATIONS)]
_Memory = Annotated[Count, Field(ge=0, le=50)]
_Cutoff = Annotated[Positive, Field(le=1)]
_ANDERSON = "How many earlier iterates Anderson mixing remembers; 0 turns it off."


class MethodConfig(Section):
    """Options of every solver."""

    solver: str = Field(description="`proposed`, `afire`, `nkm`, `ncpd`, `raywise` or `raywise-tv`.")
    iterations: Iterations | None = Field(None, description="Replaces the experiment's iteration limit.")
    tolerance: NonNegative = Field(
        0.0, description="Stop once the channels' residual norms add up to less than this: the paper's ε."
    )


class RaySubset(Section):
    """The rays that a spectrum is aggregated over, as Python slices."""

    views: tuple[Count | None, Count | None, Annotated[Count, Field(ge=1)]] = Field(
        (None, None, 1), description="`[start, stop, step]` of the views; `null` leaves an end open."
    )
    detectors: tuple[Count | None, Count | None, Annotated[Count, Field(ge=1)]] = Field(
        (None, None, 1), description="`[start, stop, step]` of the detectors."
    )


class ProposedConfig(MethodConfig):
    """Options of `proposed` and `afire`."""

    aggregate: Literal["mean", "median", "l2mean"] = Field(
        "mean", description="How a channel's ray spectra become one."
    )
    aggregate_over: RaySubset = Field(RaySubset(), description="The rays to aggregate over; all by default.")
    constants: list[Number] | list[list[Number]] | None = Field(
        None,
        description="The line integrals C, in g/cm², at which φ is taken: one per material, or such a list "
        "per channel. Zero by default.",
    )
    inverse: Literal["fbp", "art", "cg"] = Field(
        "fbp",
        description="The approximate inverse: filtered back-projection, ART sweeps or conjugate gradients.",
    )
    inverse_iterations: Iterations | None = Field(
        None, description="Sweeps of `art` (default 1) or steps of `cg` (default 10) in each iteration."
    )
    hann_cutoff: _Cutoff | None = Field(
        None,
        description="Where a Hann window on the FBP's ramp ends, as a fraction of the detector's Nyquist "
        "frequency. The default is the paper's plain Ram-Lak filter.",
    )
    anderson: _Memory = Field(0, description=_ANDERSON)


class NkmConfig(MethodConfig):
    """Options of `nkm`."""

    relaxation: Annotated[Positive, Field(lt=2)] = Field(1.0, description="Scales each ray's step.")
    view_order: Literal["sequential", "spread"] = Field(
        "spread",
        description="The cycle through the views: by angle, or in golden-ratio jumps.",
    )


class NcpdConfig(MethodConfig):
    """Options of `ncpd`."""

    tv_bound: Positive | None = Field(
        None,
        description="Largest total variation of the monochromatic image: the sum over pixels of its gradient "
        "magnitude, in 1/cm. A simulation defaults to the true image's; a scan must give one.",
    )
    energy_kev: Positive = Field(60.0, description="Energy of the constrained monochromatic image.")


class RaywiseConfig(MethodConfig):
    """Options of `raywise`."""

    anderson: _Memory = Field(8, description=_ANDERSON)
    hann_cutoff: _Cutoff | None = Field(
        None,
        description="Where a Hann window on the FBP's ramp ends, as a fraction of the detector's Nyquist "
        "frequency. By default the filter is chosen from the sampling.",
    )


class RaywiseTvConfig(MethodConfig):
    """Options of `raywise-tv`."""

    strength: Positive = Field(1.0, description="Multiplies the prior's strength as chosen from the data.")
    nonnegative: bool = Field(True, description="Keep every basis image at or above zero.")


# Solver `some-name` is the function `iterates` in `_solvers/some_name.py`.
SOLVERS: dict[str, type[MethodConfig]] = {
    "proposed": ProposedConfig,
    "afire": ProposedConfig,
    "nkm": NkmConfig,
    "ncpd": NcpdConfig,
    "raywise": RaywiseConfig,
    "raywise-tv": RaywiseTvConfig,
}


def solver_module(solver: str) -> str:
    return f"polyray._solvers.{solver.replace('-', '_')}"


def parse_method(given: Any, info: ValidationInfo | None = None) -> MethodConfig:
    """The options that a solver's name, or a mapping with the key `solver`, stands for."""
    if isinstance(given, MethodConfig):
        return given
    options = {"solver": given} if isinstance(given, str) else given
    if not isinstance(options, dict) or "solver" not in options:
        raise ValueError(f"a method needs the key 'solver', one of {', '.join(SOLVERS)}")
    solver = str(options["solver"])
    if solver not in SOLVERS:
        hint = near_match(solver, SOLVERS) or f" Known solvers: {', '.join(SOLVERS)}."
        raise ValueError(f"unknown solver '{solver}'.{hint}")
    return SOLVERS[solver].model_validate(options, context=info.context if info else None)


def _validated(given: Any, info: ValidationInfo) -> MethodConfig:
    return parse_method(given, info)


Method = Annotated[
    MethodConfig, PlainValidator(_validated, json_schema_input_type=MethodConfig | str), SerializeAsAny()
]
