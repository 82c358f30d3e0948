"""RTK's one-step spectral reconstruction (Mechlem's method), set up for one of our scanners."""

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from polyray._common import Floats
from polyray.operators import ForwardModel
from polyray.operators._internal import thread_count

_PHOTONS = 1e6
_MAX_STEPS = 1_000_000
_HOPELESS_RE_F = 10.0


@dataclass(frozen=True)
class RtkSettings:
    subsets: int
    restart_steps: int  # the momentum starts afresh after this many subsets

    def __str__(self) -> str:
        return f"{self.subsets} subsets, momentum restarted every {self.restart_steps}"


class RtkProblem:
    """Two materials, and two channels that share parallel rays and whose spectra vary by detector alone.

    The channels become two bins over stacked energy axes. The image becomes two equal slices, the fewest that
    RTK's projector takes, with one row of detectors between them. The data come from that projector.
    """

    def __init__(self, model: ForwardModel, truth: Floats) -> None:
        import itk  # optional, and slow to load

        self._itk = itk
        itk.MultiThreaderBase.SetGlobalDefaultNumberOfThreads(thread_count())
        self._pixel_cm, self._truth = model.grid.pixel_cm, truth
        self._rays = rays = model.channels[0].geometry
        self._geometry = itk.ThreeDCircularProjectionGeometry.New()
        for angle in np.rad2deg(rays.angles_rad):
            # A source-to-detector distance of 0 stands for parallel rays.
            self._geometry.AddProjection(2.0 * model.grid.width_cm, 0.0, float(angle))

        tables = [channel.spectrum.dense()[0] for channel in model.channels]
        used = [table.any(axis=0) for table in tables]
        spectra = _PHOTONS * np.hstack([table[:, kept] for table, kept in zip(tables, used, strict=True)])
        self._spectra = np.broadcast_to(spectra, (rays.detectors, spectra.shape[1]))
        self._attenuation = np.hstack([model.attenuation[:, kept] for kept in used]).T
        self._response = np.repeat(np.eye(len(used)), [kept.sum() for kept in used], axis=1)
        self.line_integrals = self._projected(truth)
        self.counts = np.array(
            [
                (self._spectra * np.exp(-paths @ self._attenuation.T)) @ self._response.T
                for paths in self.line_integrals
            ]
        )

    def solve(self, settings: RtkSettings, seconds: float, max_steps: int = _MAX_STEPS) -> Floats:
        """Rows of (passes through the data, solver seconds, RE_f), one per subset, for this long at most."""
        solver = self._solver(settings, max_steps)
        rows, resumed = [(0.0, 0.0, 1.0)], 0.0

        def record() -> None:
            nonlocal resumed
            elapsed = rows[-1][1] + time.perf_counter() - resumed
            error = self._error(solver.GetOutput())
            if elapsed <= seconds:
                rows.append((len(rows) / settings.subsets, elapsed, error))
            if elapsed > seconds or len(rows) > max_steps or not error < _HOPELESS_RE_F:
                # The filter has no way to be stopped, but it reads these bounds anew at every step.
                solver.SetNumberOfSubsets(0)
                solver.SetNumberOfIterations(0)
            resumed = time.perf_counter()

        solver.AddObserver(self._itk.IterationEvent(), record)
        resumed = time.perf_counter()
        solver.Update()
        solver.RemoveAllObservers()
        return np.array(rows)

    def _solver(self, settings: RtkSettings, max_steps: int) -> Any:
        itk = self._itk
        start, counts = self._volume(np.zeros_like(self._truth)), self._stack(self.counts)
        spectra = itk.image_from_array(np.ascontiguousarray(self._spectra[None], dtype=np.float32))
        solver = itk.MechlemOneStepSpectralReconstructionFilter[
            type(start), type(counts), type(spectra)
        ].New()
        solver.SetInputMaterialVolumes(start)
        solver.SetInputMeasuredProjections(counts)
        solver.SetInputIncidentSpectrum(spectra)
        solver.SetBinnedDetectorResponse(self._matrix(self._response))
        solver.SetMaterialAttenuations(self._matrix(self._attenuation))
        solver.SetGeometry(self._geometry)
        solver.SetForwardProjectionFilter(solver.ForwardProjectionType_FP_JOSEPH)
        # Its voxel-based back-projector takes five times as long, and adds nothing from a single row.
        solver.SetBackProjectionFilter(solver.BackProjectionType_BP_JOSEPH)
        solver.SetNumberOfSubsets(settings.subsets)
        solver.SetNumberOfIterations(math.ceil(max_steps / settings.subsets))
        solver.SetResetNesterovEvery(settings.restart_steps)
        return solver

    def _projected(self, basis: Floats) -> Floats:
        """(views, detectors, materials)"""
        volume, empty = self._volume(basis), self._stack(np.zeros((*self._rays.shape, len(basis))))
        projector = self._itk.JosephForwardProjectionImageFilter[type(empty), type(volume)].New()
        projector.SetInput(0, empty)
        projector.SetInput(1, volume)
        projector.SetGeometry(self._geometry)
        projector.Update()
        return self._itk.array_from_image(projector.GetOutput())[:, 0].astype(np.float64)

    def _error(self, volume: Any) -> float:
        basis = np.moveaxis(self._itk.array_view_from_image(volume, update=False).mean(axis=1), 2, 0)
        return math.sqrt(np.square(basis - self._truth).sum() / np.square(self._truth).sum())

    def _volume(self, basis: Floats) -> Any:
        return self._image(np.repeat(np.moveaxis(basis, 0, 2)[:, None], 2, axis=1), [self._pixel_cm] * 3)

    def _stack(self, values: Floats) -> Any:
        # The row is tall enough for both slices to lie in its shadow.
        return self._image(values[:, None], [self._rays.pitch_cm, 4 * self._pixel_cm, 1.0])

    def _image(self, values: Floats, spacing: list[float]) -> Any:
        """A centred image of fixed-length vectors, from an array (z, y, x, components)."""
        itk = self._itk
        kind = itk.Image[itk.Vector[itk.F, values.shape[3]], 3]
        image = itk.image_from_array(np.ascontiguousarray(values, dtype=np.float32), ttype=kind)
        image.SetSpacing(spacing)
        image.SetOrigin(
            [(1 - size) / 2 * step for size, step in zip(values.shape[2::-1], spacing, strict=True)]
        )
        return image

    def _matrix(self, values: Floats) -> Any:
        return self._itk.vnl_matrix_from_array(np.ascontiguousarray(values, dtype=np.float32))
