"""An FBP whose filter follows from the pixel size and the number of views."""

import numpy as np

from polyray._common import Floats, Mask
from polyray.geometry import ImageGrid
from polyray.geometry._internal import Geometry
from polyray.operators._backend import Pieces
from polyray.operators._fbp import Fbp
from polyray.operators._fourier import cosine_transform
from polyray.operators._gridding import pays_off
from polyray.operators._kernels.threads import in_pieces

# In cycles per pixel. Finer detail on the detector would come back aliased, and is mostly noise.
_FADE_FROM, _FADE_TO = 0.3, 1.05
_LOWEST_RESPONSE = 0.5
_RESPONSE_SAMPLES = 17
_PIXELS_PER_PIECE = 2**16
_FADED_SHARE = 0.03
# Of the detector's width. Below this, the iteration makes up for the few lines that are seen from one side
# only, and equal weights leave less noise than fading out the rays at the near edge.
_SLIGHT_OFFSET = 0.04


class MatchedFbp(Fbp):
    """An FBP whose ramp filter is tapered at frequencies that the pixels cannot represent.

    A filter on the image then restores what the taper and the interpolation remove from the lower
    frequencies, so FBP ∘ P is closer to the identity. Nothing is restored along z, where that makes the
    iteration diverge.
    """

    def __init__(self, grid: ImageGrid, geometry: Geometry, streak_gain: float) -> None:
        super().__init__(
            grid,
            geometry,
            lambda per_cm: _fade(per_cm * grid.pixel_cm),
            streak_gain,
            rough=grid.slices is not None or pays_off(grid, geometry),
            as_centred=grid.slices is None
            and abs(geometry.offset_cm) < _SLIGHT_OFFSET * geometry.detectors * geometry.pitch_cm,
        )
        if grid.slices is not None:
            self._weights = self._weights * _faded_ends(self._weights.shape[1])
        response = _response(grid.pixels, geometry.axis_pitch_cm / grid.pixel_cm, grid.slices is not None)
        self._equaliser = 1 / np.maximum(response, _LOWEST_RESPONSE)

    def of_views(self, pieces: Pieces, count: int, wanted: Mask | None = None) -> Floats:
        images = np.ascontiguousarray(super().of_views(pieces, count, wanted))
        slices, equaliser = images.reshape(-1, *images.shape[-2:]), self._equaliser.astype(images.dtype)

        def equalise(start: int, stop: int) -> None:
            cosine_transform(slices[start:stop])
            slices[start:stop] *= equaliser
            cosine_transform(slices[start:stop], inverse=True)

        in_pieces(equalise, len(slices), max(1, _PIXELS_PER_PIECE // equaliser.size))
        return slices.reshape(images.shape)


def _fade(frequency: Floats) -> Floats:
    return np.cos(np.pi / 2 * np.clip((frequency - _FADE_FROM) / (_FADE_TO - _FADE_FROM), 0, 1)) ** 2


def _faded_ends(detectors: int) -> Floats:
    """Taper the ends: the ramp turns a cut-off residual into a spike, and the image's rim would oscillate."""
    inwards = np.minimum(np.arange(detectors), np.arange(detectors)[::-1]) + 1
    return np.sin(np.pi / 2 * np.minimum(inwards / (_FADED_SHARE * detectors), 1)) ** 2


def _response(pixels: int, pitch: float, is_joseph: bool) -> Floats:
    """The gain of FBP ∘ P for each cosine of the image, with many views and a detector pitch in pixels.

    It is a sum over the aliases of a pixel's spectrum, each as filtered and interpolated. A pixel is a
    square, or for Joseph's projector a triangle along the axis that lies more across the rays.
    """
    samples = np.linspace(0, 0.5, _RESPONSE_SAMPLES)
    aliases = samples[:, None] + np.arange(-2, 2)
    radius = np.maximum(np.hypot(aliases[:, :, None, None], aliases), 1e-6)
    on_detector = np.abs((radius * pitch + 0.5) % 1 - 0.5) / pitch
    gains = on_detector / radius * _fade(on_detector) * np.sinc(radius * pitch) ** 2
    if is_joseph:
        across = np.maximum(np.abs(aliases)[:, :, None, None], np.abs(aliases))
        coarse = np.einsum("iajb,iajb->ij", np.sinc(across) ** 2, gains)
    else:
        coarse = np.einsum("ia,iajb,jb->ij", np.sinc(aliases), gains, np.sinc(aliases))
    spread = np.array(
        [np.interp(np.arange(pixels) / (2 * pixels), samples, unit) for unit in np.eye(len(samples))]
    )
    return spread.T @ coarse @ spread
