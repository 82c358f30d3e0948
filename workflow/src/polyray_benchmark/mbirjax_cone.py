"""mbirjax's cone-beam projector on the CPU, between arrays laid out as ours are."""

import time

import numpy as np

from polyray._common import Floats
from polyray.geometry import ConeBeam, ImageGrid


def mbirjax_projection(grid: ImageGrid, beam: ConeBeam, volume: Floats) -> tuple[float, Floats]:
    """For a centred, upright panel: the time of a second call, which compiles nothing, and its result."""
    import mbirjax  # optional, and slow to load

    angles = np.asarray(beam.angles_rad, np.float32)
    model = mbirjax.ConeBeamModel(beam.shape, angles, beam.source_to_detector_cm, beam.source_to_axis_cm)
    model.set_params(delta_det_channel=beam.pitch_cm, delta_det_row=beam.row_pitch_cm, verbose=0)
    columns = np.ascontiguousarray(volume.transpose(1, 2, 0))
    model.set_params(delta_voxel=grid.pixel_cm, recon_shape=columns.shape)
    for _ in range(2):
        start = time.perf_counter()
        projections = np.asarray(model.forward_project(columns))
    return time.perf_counter() - start, projections
