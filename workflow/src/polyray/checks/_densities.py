"""The images against physics. A wrong unit of length scales all densities, and fits the data perfectly."""

from collections.abc import Iterator

import numpy as np

from polyray._common import Floats, Mask
from polyray.geometry import FanBeam
from polyray.operators import ForwardModel
from polyray.physics import mass_attenuation
from polyray.scan import Finding
from polyray.scan._internal import warning

# g/cm³: osmium, diamond, and a third of water, which few solids and no liquid stay under.
_DENSEST, _DENSEST_OF_LIGHT_ELEMENTS, _LIGHT = 23.0, 4.0, 0.3
# Foam is as light as water that is measured in mm, but it is rarely this large or this far from a tube.
_LARGE_OBJECT_CM, _LONG_SCANNER_CM = 35.0, 250.0
_CELLS = 32
# Images are mostly noise if it exceeds this share of the object's density.
_MOSTLY_NOISE = 0.35


class Matter:
    """What the images hold, on cells large enough to average the noise. A volume gives a few slices."""

    def __init__(self, basis: Floats, model: ForwardModel) -> None:
        at = [int(share * (len(model.energies_kev) - 1)) for share in (0.25, 0.6)]
        # (energies, materials): the water that attenuates as much, at a low and at a high energy.
        self._as_water = (model.attenuation[:, at] / mass_attenuation("water", model.energies_kev[at])).T
        slices = np.unique(np.linspace(0.1, 0.9, 9) * basis.shape[1] // 1).astype(int)
        images = basis[:, None] if basis.ndim == 3 else basis[:, slices]
        size = max(images.shape[-1] // _CELLS, min(3, images.shape[-1]))
        count, self._cell_cm = images.shape[-1] // size, size * model.grid.pixel_cm
        shape = (*images.shape[:2], count, size, count, size)
        self._blocks = images[..., : count * size, : count * size].reshape(shape)
        self._cells = self._blocks.mean(axis=(3, 5))
        self._density = np.tensordot(self._as_water[1], self._cells, 1)
        # Noise and streaks add up to nothing.
        self.is_empty = not self._density.sum() > 0.5 * np.abs(self._density).sum()

    def density(self, share: float) -> float:
        """The water-equivalent g/cm³ that this share of the mass stays under."""
        ordered = np.sort(np.maximum(self._density, 0), axis=None)
        return float(ordered[np.searchsorted(np.cumsum(ordered), share * ordered.sum())])

    @property
    def bulk(self) -> Mask:
        """The cells of the object's lighter part, without its blurred edge and any metal."""
        return (self._density >= self.density(0.2)) & (self._density <= self.density(0.5))

    @property
    def composition(self) -> Floats:
        """Each material's g/cm³ in the bulk."""
        return self._cells[:, self.bulk].mean(axis=1)

    @property
    def is_of_light_elements(self) -> bool:
        low, high = self._as_water @ self.composition
        return bool(low < 1.2 * high)

    @property
    def size_cm(self) -> float:
        inside = self._density > 0.5 * self.density(0.2)
        return float(max(inside.any(axis=axis).sum(axis=-1).max() for axis in (1, 2)) * self._cell_cm)

    def scatter(self) -> tuple[float, float]:
        """From pixel to pixel in the bulk, in g/cm³: of the roughest basis image, and of the attenuation."""
        images = np.concatenate([self._blocks, np.tensordot(self._as_water[1:], self._blocks, 1)])
        *materials, total = np.median(images.std(axis=(3, 5))[:, self.bulk], axis=1)
        return float(max(materials)), float(total)


def unit_warnings(matter: Matter, model: ForwardModel) -> Iterator[Finding]:
    lengths = "width_cm, pitch_cm, offset_cm and the source distances"
    if matter.composition.sum() > (_DENSEST_OF_LIGHT_ELEMENTS if matter.is_of_light_elements else _DENSEST):
        yield warning(
            "implausible-density",
            f"The densities are implausible: most of the object reads {matter.composition.sum():.3g} "
            f"g/cm³, which nothing of its kind has. The likely cause is the unit of length: {lengths} "
            "are in cm, and lengths in m make densities 100 times too high. Otherwise `materials` lacks "
            "a metal that it holds.",
        )
    elif _is_light(matter) and _is_large(matter, model):
        yield warning(
            "implausible-density",
            f"The densities are implausible: the object is {matter.size_cm:.3g} cm across and attenuates "
            f"like {matter.density(0.5):.2g} g/cm³ of water. Unless it is foam, the cause is the unit of "
            f"length: {lengths} are in cm, and lengths in mm make densities 10 times too low.",
        )


def unit_advice(matter: Matter, model: ForwardModel) -> Iterator[Finding]:
    if not _is_light(matter) or _is_large(matter, model):
        return
    yield Finding(
        "light-object",
        "advice",
        f"The object attenuates like {matter.density(0.5):.2g} g/cm³ of water, as foam or thin parts do. "
        "If it should be ten times that, the lengths were given in mm instead of cm.",
    )


def noise_advice(matter: Matter) -> Iterator[Finding]:
    """The materials' noise largely cancels in the attenuation, and the object's own texture does not."""
    noise, texture = matter.scatter()
    is_texture = len(matter.composition) > 1 and noise < 1.3 * texture
    if noise < _MOSTLY_NOISE * matter.density(0.35) or is_texture:
        return
    yield Finding(
        "mostly-noise",
        "advice",
        f"These basis images are mostly noise: {noise:.2g} g/cm³ from pixel to pixel, in an object of "
        f"about {matter.density(0.35):.2g}. The default method, raywise, has no prior; set `method: "
        "raywise-tv` or pass --method raywise-tv.",
    )


def _is_light(matter: Matter) -> bool:
    return matter.density(0.75) < _LIGHT


def _is_large(matter: Matter, model: ForwardModel) -> bool:
    beams = [channel.geometry for channel in model.channels]
    length_cm = max(beam.source_to_detector_cm if isinstance(beam, FanBeam) else 0 for beam in beams)
    return matter.size_cm > _LARGE_OBJECT_CM or length_cm > _LONG_SCANNER_CM
