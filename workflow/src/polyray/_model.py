"""The forward model K."""

from polyray._problem import Scanner
from polyray._projectors import Projector, make_projector
from polyray._spectral_sum import SpectralSum
from polyray._types import Floats


class ForwardModel:
    """From basis images (materials, rows, columns) to each channel's log-transmission (views, detectors).

    Channels with equal geometries share one projector and its projections.
    """

    def __init__(self, scanner: Scanner, backend: str = "numba") -> None:
        self.scanner, self.backend = scanner, backend
        self.sums = [SpectralSum(channel.spectra, scanner.attenuation) for channel in scanner.channels]
        self.projectors: list[Projector] = []
        self.sharing: list[list[int]] = []  # the channels of each projector
        for index, channel in enumerate(scanner.channels):
            geometries = [projector.geometry for projector in self.projectors]
            if channel.geometry in geometries:
                self.sharing[geometries.index(channel.geometry)].append(index)
            else:
                self.projectors.append(make_projector(scanner.grid, channel.geometry, backend))
                self.sharing.append([index])

    @property
    def image_shape(self) -> tuple[int, int, int]:
        return len(self.scanner.materials), self.scanner.grid.pixels, self.scanner.grid.pixels

    def __call__(self, basis: Floats) -> list[Floats]:
        return self.transmit(self.line_integrals(basis))

    def line_integrals(self, basis: Floats) -> list[Floats]:
        """P f for each channel: (materials, views, detectors), g/cm²."""
        by_channel = {}
        for projector, channels in zip(self.projectors, self.sharing, strict=True):
            by_channel.update(dict.fromkeys(channels, projector(basis)))
        return [by_channel[index] for index in range(len(self.sums))]

    def transmit(self, line_integrals: list[Floats]) -> list[Floats]:
        return [spectral_sum(paths) for spectral_sum, paths in zip(self.sums, line_integrals, strict=True)]
