"""Each solver's options. They are kept apart from its code, so that reading a config loads no kernel."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, WrapValidator, model_validator

from polyray._common import Count, Iterations, NonNegative, Number, Positive, Settings

_Inverse = Literal["fbp", "art", "cg"]
_Memory = Annotated[Count, Field(ge=0, le=50)]
_Cutoff = Annotated[Positive, Field(le=1)]
_HANN = "Where a Hann window on the FBP's ramp ends, as a fraction of the detector's Nyquist frequency."
_ANDERSON = "How many earlier iterates Anderson mixing remembers; 0 turns it off."


class Options(Settings):
    """Options of every solver."""

    tolerance: NonNegative = Field(
        0.0, description="Stop once the channels' residual norms add up to less than this: the paper's ε."
    )

    @property
    def takes_volumes(self) -> bool:
        return True

    @property
    def has_prior(self) -> bool:
        """Whether it can make up for missing views. A user's solver may."""
        return not isinstance(self, NkmOptions | TwoStepOptions)


class _ForSlices(Options):
    @property
    def takes_volumes(self) -> bool:
        return False


class RaySubset(Settings):
    """The rays that a spectrum is aggregated over, as Python slices."""

    views: tuple[Count | None, Count | None, Annotated[Count, Field(ge=1)]] = Field(
        (None, None, 1), description="`[start, stop, step]` of the views; `null` leaves an end open."
    )
    detectors: tuple[Count | None, Count | None, Annotated[Count, Field(ge=1)]] = Field(
        (None, None, 1), description="`[start, stop, step]` of the detectors."
    )


class _Denoised(Options):
    denoiser: Callable[..., Any] | None = Field(
        None, description="Your own `function(basis)`, which is applied to the images after each step."
    )

    @model_validator(mode="after")
    def _is_not_mixed(self) -> Self:
        if self.denoiser is not None and dict(self)["anderson"]:
            raise ValueError(
                "`anderson` seeks the images that fit the data best, so it cannot go with a `denoiser`"
            )
        return self

    @property
    def has_prior(self) -> bool:
        return self.denoiser is not None or callable(getattr(self, "inverse", None))


def _or_function(given: Any, handler: Callable[[Any], Any]) -> Any:
    return given if callable(given) else handler(given)


class ProposedOptions(_Denoised):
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
    inverse: Annotated[_Inverse, WrapValidator(_or_function)] = Field(
        "fbp",
        description="The approximate inverse: filtered back-projection, ART sweeps or conjugate gradients "
        "(`fbp`, `art`, `cg`), or your own `function(channel, residual)`.",
    )
    inverse_iterations: Iterations | None = Field(
        None, description="Sweeps of `art` (default 1) or steps of `cg` (default 10) in each iteration."
    )
    hann_cutoff: _Cutoff | None = Field(
        None,
        description=f"{_HANN} The default is the paper's plain Ram-Lak filter.",
    )
    anderson: _Memory = Field(0, description=_ANDERSON)

    @property
    def takes_volumes(self) -> bool:
        return self.inverse != "art"


class NkmOptions(_ForSlices):
    """Options of `nkm`."""

    relaxation: Annotated[Positive, Field(lt=2)] = Field(1.0, description="Scales each ray's step.")
    view_order: Literal["sequential", "spread"] = Field(
        "spread",
        description="The cycle through the views: by angle, or in golden-ratio jumps.",
    )


class NcpdOptions(_ForSlices):
    """Options of `ncpd`."""

    tv_bound: Positive | None = Field(
        None,
        description="Largest total variation of the monochromatic image: the sum over pixels of its gradient "
        "magnitude, in 1/cm. A simulation defaults to the true image's; a scan must give one.",
    )
    energy_kev: Positive = Field(60.0, description="Energy of the constrained monochromatic image.")
    balance: Positive = Field(
        1.0, description="Multiplies the primal step and divides the dual ones, which are otherwise equal."
    )


class RaywiseOptions(_Denoised):
    """Options of `raywise`."""

    anderson: _Memory | None = Field(None, description=f"{_ANDERSON} By default 8, and 2 on a volume.")
    hann_cutoff: _Cutoff | None = Field(
        None,
        description=f"{_HANN} By default the filter is chosen from the sampling.",
    )


class RaywiseTvOptions(Options):
    """Options of `raywise-tv`."""

    strength: Positive = Field(1.0, description="Multiplies the prior's strength as chosen from the data.")
    nonnegative: bool | None = Field(
        None,
        description="`true` keeps every basis image at or above zero, which misreads fat, plastics and "
        "metals; `false` sets no bound. By default only the attenuation is kept from going negative.",
    )
    robust: bool | None = Field(
        None,
        description="Allow for errors that are not noise, as at the edge of a metal, in the rays' weights "
        "and in the choice of the strength. On by default, unless `nonnegative` is given.",
    )

    @property
    def is_robust(self) -> bool:
        return self.nonnegative is None if self.robust is None else self.robust


class TwoStepOptions(_ForSlices):
    """Options of `image-domain` and `projection-domain`."""

    wiener: bool = Field(
        True, description="Smooth the basis images jointly, with the Wiener filter for the data's own noise."
    )
    hann_cutoff: _Cutoff | None = Field(None, description=f"{_HANN} By default there is none.")


class MechlemOptions(_ForSlices):
    """Options of `mechlem`."""

    strength: NonNegative = Field(
        1.0, description="Multiplies the prior's strength as chosen from the counts."
    )
    pixel_error: NonNegative = Field(
        0.3,
        description="An error added to each ray's noise, as a share of the data's typical change across a "
        "pixel. With 0, the plain Poisson likelihood, bright rays along edges spoil the images.",
    )
    subsets: Iterations | None = Field(None, description="By default one for every 16 views, and at most 8.")
    curvature: Literal["fisher", "surrogate"] = Field(
        "fisher",
        description="A ray's curvature: its Fisher information, or the published surrogate's, which is "
        "larger. Both lead to the same images.",
    )


# Solver `some-name` is the generator `iterates` in `_some_name.py`.
OPTIONS: dict[str, type[Options]] = {
    "proposed": ProposedOptions,
    "afire": ProposedOptions,
    "nkm": NkmOptions,
    "ncpd": NcpdOptions,
    "raywise": RaywiseOptions,
    "raywise-tv": RaywiseTvOptions,
    "image-domain": TwoStepOptions,
    "projection-domain": TwoStepOptions,
    "mechlem": MechlemOptions,
}
BASELINES = ("image-domain", "projection-domain", "mechlem")
PRESETS = {
    "proposed-median": {"solver": "proposed", "aggregate": "median"},
    "proposed-l2mean": {"solver": "proposed", "aggregate": "l2mean"},
}


def module_of(solver: str) -> str:
    return f"polyray.solvers._{solver.replace('-', '_')}"


def remembered_iterates(options: object, on_volume: bool) -> int:
    """How many iterates Anderson mixing keeps. Each costs two copies of the images, so volumes get few."""
    memory = 0 if getattr(options, "denoiser", None) else getattr(options, "anderson", 0)
    return memory if memory is not None else 2 if on_volume else 8
