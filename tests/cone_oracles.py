"""Joseph's projector and FDK in plain NumPy, ray by ray and voxel by voxel."""

import numpy as np
from scipy.ndimage import map_coordinates

import chords


def keys_of(beam):
    """A ConeBeam as `chords` takes it: the geometry's keys, the angles, the detectors and the rows."""
    keys = vars(beam) | {"beam": "cone", "tilt_deg": np.degrees(beam.tilt_rad)}
    keys["detector"] = "curved" if beam.curved else "flat"
    return keys, np.degrees(beam.angles_rad), beam.detectors, beam.rows


def painted(grid, shapes, material="water", fine=3):
    """The mean density in each voxel."""
    inside = ((np.arange(fine) + 0.5) / fine - 0.5) * grid.pixel_cm
    z, x = (np.add.outer(centres, inside).ravel() for centres in (grid.heights_cm, grid.centres_cm))
    density = np.zeros((len(z), len(x), len(x)))
    for shape in shapes:
        (x0, y0, z0), (a, b, c) = (*shape.centre_cm, 0)[:3], (*shape.radii_cm, np.inf)[:3]
        own = (x - x0 + 1j * (-x[:, None] - y0)) * np.exp(-1j * np.radians(shape.turn_deg))
        radius = (own.real / a) ** 2 + (own.imag / b) ** 2 + ((z[:, None, None] - z0) / c) ** 2
        density += shape.density.get(material, 0) * (radius <= 1)
    return density.reshape(grid.slices, fine, grid.pixels, fine, grid.pixels, fine).mean(axis=(1, 3, 5))


def joseph(grid, beam, volume, open_ends=False, group=1):
    """With `group`, that many steps in a row are all taken at their mean height."""
    points, directions = chords.rays(*keys_of(beam))
    axis = (np.abs(directions[..., 1]) >= np.abs(directions[..., 0])).astype(int)[..., None]
    start, speed = (np.take_along_axis(each, axis, -1) for each in (points, directions))
    travelled = (grid.centres_cm - start) / speed
    x, y, z = (points[..., [k]] + travelled * directions[..., [k]] for k in range(3))
    # The steps run down the image, or to its right.
    z = np.where(axis, _in_groups(z[..., ::-1], group)[..., ::-1], _in_groups(z, group))
    slices = (z - grid.heights_cm[0]) / grid.pixel_cm
    slices = slices.clip(0, grid.slices - 1) if open_ends else slices
    places = slices, *((each - grid.centres_cm[0]) / grid.pixel_cm for each in (-y, x))
    samples = map_coordinates(volume, places, order=1, mode="grid-constant")
    return samples.sum(axis=-1) * grid.pixel_cm / np.abs(speed[..., 0])


def _in_groups(values, group):
    """Along the last axis, each value replaced by the mean of its group."""
    groups = np.arange(values.shape[-1]) // group
    same = np.equal.outer(groups, groups)
    return values @ (same / same.sum(axis=0))


def fdk(grid, beam, projections, group=1):
    """For a flat, upright and nearly centred panel, and views that are evenly spread over one circle."""
    near, far = beam.source_to_axis_cm, beam.source_to_detector_cm
    u, v = (
        (np.arange(size) - (size - 1) / 2) * pitch + np.broadcast_to(offset, len(projections))[:, None]
        for size, pitch, offset in (
            (beam.detectors, beam.pitch_cm, beam.offset_cm),
            (beam.rows, beam.row_pitch_cm, beam.row_offset_cm),
        )
    )
    apart = np.subtract.outer(np.arange(beam.detectors), np.arange(beam.detectors))
    ramp = np.where(apart == 0, 0.25, -(apart % 2) / (np.pi * np.maximum(np.abs(apart), 1)) ** 2)
    filtered = (
        (projections * far / np.sqrt(far**2 + u[:, None] ** 2 + v[..., None] ** 2))
        @ ramp
        / beam.axis_pitch_cm
    )
    z, y, x = np.meshgrid(grid.heights_cm - beam.heights_cm, -grid.centres_cm, grid.centres_cm, indexing="ij")
    volume = np.zeros(grid.shape)
    cos, sin = np.cos(beam.angles_rad), np.sin(beam.angles_rad)
    zooms = far / (near - x[..., None] * sin + y[..., None] * cos)
    columns = ((x[..., None] * cos + y[..., None] * sin) * zooms - u[:, 0]) / beam.pitch_cm
    group = 1 if np.ndim(beam.offset_cm) or np.ndim(beam.row_offset_cm) else group
    rows = ((z[..., None] * _in_groups(zooms, group) - v[:, 0]) / beam.row_pitch_cm).clip(0, beam.rows - 1)
    for index, view in enumerate(filtered):
        values = map_coordinates(view, (rows[..., index], columns[..., index]), order=1, mode="grid-constant")
        volume += (zooms[..., index] * near / far) ** 2 * values
    return volume * np.pi / len(filtered)
