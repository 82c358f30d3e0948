"""The weights that every channel's spectrum would have along the rays of one geometry."""

import numpy as np

from polyray._common import Floats, Ints
from polyray.geometry import ConeBeam
from polyray.geometry._internal import Geometry, nearest_angles, nearest_places
from polyray.operators import Channel, ForwardModel
from polyray.operators._internal import Chain, SpectralSum
from polyray.physics import Spectrum

# Energies are merged while no material's attenuation changes by much more than this, as a logarithm. The
# weights only precondition, and come out right to about a percent at a fraction of the exponentials.
_GROUP_SPREAD = 0.3
# For the same reason, a cone beam has weights for only every second row and detector, or fewer.
THINNING = 2
_TYPICAL_RAYS = 2**16


def thinned(values: Floats, thinning: int, leading: int = 0) -> Floats:
    """The values on the rays that have weights. The rays' axes come after some `leading` ones."""
    return values if values.ndim - leading == 2 else values[..., ::thinning, ::thinning]


def spread(values: Floats, thinning: int, shape: tuple[int, ...]) -> Floats:
    """From the rays that have weights to all rays of a geometry with this shape."""
    if len(shape) == 2:
        return values
    return values.repeat(thinning, axis=-1)[..., : shape[2]].repeat(thinning, axis=-2)[..., : shape[1], :]


class RayWeights:
    """A channel with different rays contributes the spectrum of its nearest ray."""

    def __init__(self, model: ForwardModel, geometry: Geometry, thinning: int = THINNING) -> None:
        self._sums = []
        for channel in model.channels:
            rays = nearest_rays(channel, geometry, thinning)
            self._sums.append(_sum_along(rays, channel, *_grouped(channel.spectrum, model.attenuation)))

    def fill(self, weights: Floats, paths: Floats, views: slice) -> None:
        """W (channels, materials, rays) in these views, at their line integrals clipped at zero."""
        clipped = np.maximum(paths[:, views], 0)
        for spectral_sum, out in zip(self._sums, weights, strict=True):
            spectral_sum.with_weights(clipped, out, views)


def typical_weights(channel: Channel, attenuation: Floats, paths: Floats, thinning: int) -> Floats:
    """The mean of a channel's weights in some views, with rays weighted by how much object they cross."""
    _, *others = nearest_rays(channel, channel.geometry, thinning)
    # An odd stride, because spectra often alternate.
    views = np.arange(0, paths.shape[1], paths[0].size // _TYPICAL_RAYS | 1)
    spectral_sum = _sum_along([views, *others], channel, channel.spectrum, attenuation)
    predicted, weights = spectral_sum.with_weights(np.maximum(paths[:, views], 0))
    depths = np.maximum(-predicted, 0).astype(float) + 1e-12
    return np.tensordot(weights, depths, axes=depths.ndim) / depths.sum()


def nearest_rays(channel: Channel, geometry: Geometry, thinning: int = THINNING) -> list[Ints]:
    """Along each axis of the geometry's thinned rays, the channel's that are closest."""
    own = channel.geometry
    nearest = [np.arange(size) for size in own.shape]
    if own != geometry:
        nearest[0] = nearest_angles(own.angles_rad, geometry.angles_rad, 2 * np.pi)
        nearest[-1] = nearest_places(own.axis_distances_cm, geometry.axis_distances_cm)
    if isinstance(own, ConeBeam) and isinstance(geometry, ConeBeam):
        if own != geometry and not own.is_circle:
            nearest[0] = _nearest_sources(own, geometry)
        rows = nearest_places(own.axis_heights_cm, geometry.axis_heights_cm)
        return [nearest[0], rows[::thinning], nearest[-1][::thinning]]
    return nearest


def _nearest_sources(offered: ConeBeam, wanted: ConeBeam) -> Ints:
    from scipy.spatial import KDTree

    def places(beam: ConeBeam) -> Floats:
        up = (beam.view_heights_cm - beam.shift_cm[2]) / offered.source_to_axis_cm
        return np.column_stack([np.cos(beam.angles_rad), np.sin(beam.angles_rad), up])

    return np.asarray(KDTree(places(offered)).query(places(wanted))[1], np.int64)


def _sum_along(rays: list[Ints], channel: Channel, spectrum: Spectrum, attenuation: Floats) -> Chain:
    return Chain(
        SpectralSum(spectrum.take(rays[0], rays[-1], *rays[1:-1]), attenuation), channel.stages(rays)
    )


def _grouped(spectrum: Spectrum, attenuation: Floats) -> tuple[Spectrum, Floats]:
    """The spectra and attenuation on a few groups of neighbouring energies. A K-edge starts a new group."""
    typical = spectrum.table.reshape(-1, len(spectrum.energies_kev)).mean(axis=0)
    used = typical > 0
    changes = np.abs(np.diff(np.log(attenuation[:, used]))).max(axis=0, initial=0)
    groups = np.cumsum([0, *changes]) // _GROUP_SPREAD
    starts = np.flatnonzero(np.diff(groups, prepend=-1))

    def sums(values: Floats) -> Floats:
        return np.add.reduceat(values[..., used], starts, axis=-1)

    def means(values: Floats) -> Floats:
        return sums(values * typical) / sums(typical)

    factors = means(spectrum.view_factor), means(spectrum.row_factor)
    return Spectrum(means(spectrum.energies_kev), sums(spectrum.table), *factors), means(attenuation)
