"""The keys of photon transport. They stand apart from its code, so that reading a config loads no kernel."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from polyray._common import Count, Positive, Settings

MOST_ORDERS = 24


class TransportOptions(Settings):
    """What photon transport needs to know. The beam is centred on the source, the object on z = 0."""

    grid_share: Annotated[Positive, Field(le=1)] = Field(
        1.0, description="An anti-scatter grid's transmission of scatter, over that of the primary beam."
    )
    beam_height_cm: Positive | None = Field(
        None,
        description="At the axis. By default a cone just fills its panel, and the beam around a slice is as "
        "high as it is wide.",
    )
    object_height_cm: Positive | None = Field(
        None, description="The slice, or a volume's end slices, go on this far. By default, for ever."
    )
    axis_to_detector_cm: Positive | None = Field(None, description="Needed for parallel rays alone.")
    photons: Annotated[Count, Field(ge=1, le=10**6)] = Field(
        4096, description="The histories that reach each point of the detector, in each of 16 views."
    )
    orders: Annotated[Count, Field(ge=1, le=MOST_ORDERS)] = Field(
        MOST_ORDERS, description="How often a photon may scatter. 1 gives single scatter."
    )
    seed: Annotated[Count, Field(ge=0)] = Field(0, description="Of the histories.")


def _from_a_flag(given: Any) -> Any:
    return ({} if given else None) if isinstance(given, bool) else given


# `true` for the defaults.
ScatterKey = Annotated[TransportOptions | None, BeforeValidator(_from_a_flag)]
