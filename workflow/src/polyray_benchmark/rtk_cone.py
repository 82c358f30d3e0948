"""RTK's Joseph projector and its FDK, for a flat panel, between arrays laid out as ours are."""

from typing import Any

import numpy as np

from polyray._common import Floats
from polyray.geometry import ConeBeam, ImageGrid
from polyray.operators._internal import thread_count


class RtkCone:
    """RTK turns about its y axis, which is our z; its z is our -y, and so grows with an image's row."""

    def __init__(self, grid: ImageGrid, beam: ConeBeam) -> None:
        import itk  # optional, and slow to load

        itk.MultiThreaderBase.SetGlobalDefaultNumberOfThreads(thread_count())
        self._itk, self._grid, self._beam, self._kind = itk, grid, beam, itk.Image[itk.F, 3]
        self._geometry = itk.ThreeDCircularProjectionGeometry.New()
        distances, tilt = (beam.source_to_axis_cm, beam.source_to_detector_cm), np.degrees(beam.tilt_rad)
        views = np.column_stack([np.degrees(beam.angles_rad), *beam.jitter_cm, beam.view_heights_cm])
        for angle, along, up, height in views.tolist():
            self._geometry.AddProjection(*distances, angle, along, up + height, 0.0, float(tilt), 0.0, height)

    def projection(self, volume: Floats) -> Any:
        """A filter that is ready to run."""
        joseph = self._itk.JosephForwardProjectionImageFilter[self._kind, self._kind].New()
        return self._connected(joseph, self._stack(np.zeros(self._beam.shape)), self._volume(volume))

    def fdk(self, projections: Floats) -> Any:
        """A filter that is ready to run."""
        fdk = self._itk.FDKConeBeamReconstructionFilter[self._kind].New()
        return self._connected(fdk, self._volume(np.zeros(self._grid.shape)), self._stack(projections))

    def projections_from(self, projection: Any) -> Floats:
        return self._itk.array_from_image(projection.GetOutput())

    def volume_from(self, fdk: Any) -> Floats:
        return self._itk.array_from_image(fdk.GetOutput()).swapaxes(0, 1)

    def _connected(self, step: Any, zeros: Any, given: Any) -> Any:
        step.SetInput(0, zeros)
        step.SetInput(1, given)
        step.SetGeometry(self._geometry)
        return step

    def _volume(self, volume: Floats) -> Any:
        corner = self._grid.centres_cm[0], self._grid.heights_cm[0], self._grid.centres_cm[0]
        return self._image(volume.swapaxes(0, 1), corner, (self._grid.pixel_cm,) * 3)

    def _stack(self, projections: Floats) -> Any:
        corner = self._beam.positions_cm[0], self._beam.row_positions_cm[0], 0.0
        return self._image(projections, corner, (self._beam.pitch_cm, self._beam.row_pitch_cm, 1.0))

    def _image(self, values: Floats, origin: tuple[float, ...], spacing: tuple[float, ...]) -> Any:
        image = self._itk.image_from_array(np.ascontiguousarray(values, dtype=np.float32))
        image.SetOrigin(list(map(float, origin)))
        image.SetSpacing(spacing)
        return image
