"""ASTRA's dicts as beams and grids. Points in the plane of the orbit are complex numbers x + iy."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from polyray._common import Floats, InputError, count, number, positive, real_array, require_type
from polyray.geometry._beams import FanBeam, Geometry, ParallelBeam
from polyray.geometry._cone import ConeBeam
from polyray.geometry._grid import ImageGrid

_VECTOR_LENGTHS = {"parallel_vec": 6, "fanflat_vec": 6, "cone_vec": 12, "cyl_cone_vec": 13}
_PLAIN_TYPES = ("parallel", "fanflat", "cone")
_ONE_OFFSET = "the detector's offset varies, which only a cone beam's may"


def from_astra(geometry: Mapping[str, Any], unit_cm: float = 1.0, *, tolerance: float = 0.01) -> Any:
    """The beam of an ASTRA projection geometry, or the `ImageGrid` of a volume geometry.

    `unit_cm` is the length of ASTRA's unit: 0.1 for mm. What polyray cannot represent to within `tolerance`
    pixels raises an `InputError` with the reason.
    """
    require_type("geometry", geometry, Mapping, "one of ASTRA's dicts, as from astra.create_proj_geom")
    reader = _Reader(geometry, positive("unit_cm", unit_cm), positive("tolerance", tolerance))
    if "type" not in geometry:
        return reader.grid()
    kind = str(geometry["type"])
    if kind.startswith("parallel3d"):
        raise InputError(
            f"polyray has no parallel beam with rows, such as '{kind}'. Unless its axis leans "
            "(laminography), each row is a slice of its own: give it as 'parallel' or 'parallel_vec'"
        )
    if kind not in (*_PLAIN_TYPES, *_VECTOR_LENGTHS):
        known = ", ".join((*_PLAIN_TYPES, *_VECTOR_LENGTHS))
        raise InputError(f"ASTRA's type {kind!r:.60} is none of those that polyray has: {known}")
    return reader.plain(kind) if kind in _PLAIN_TYPES else reader.from_vectors(kind)


@dataclass(frozen=True)
class _Reader:
    given: Mapping[str, Any]
    unit_cm: float
    tolerance: float

    def grid(self) -> ImageGrid:
        axes = {"X": "GridColCount", "Y": "GridRowCount", "Z": "GridSliceCount"}
        counts = {axis: self._count(key) for axis, key in axes.items() if axis != "Z" or key in self.given}
        window, middles, sizes = self.given.get("option") or self.given.get("options") or {}, {}, {}
        for axis, length in counts.items():
            low, high = (
                self.unit_cm * number(key, window.get(key, sign * length / 2))
                for key, sign in ((f"WindowMin{axis}", -1), (f"WindowMax{axis}", 1))
            )
            middles[axis] = (low + high) / 2
            sizes[axis] = positive(f"WindowMax{axis} - WindowMin{axis}", high - low) / length
        pixels, pixel_cm = counts["X"], sizes["X"]
        if counts["Y"] != pixels:
            raise InputError(f"polyray's images are square, but this has {counts['Y']} rows of {pixels}")
        if any(abs(sizes[axis] / pixel_cm - 1) * counts[axis] > self.tolerance for axis in counts):
            edges = " × ".join(f"{size:.6g}" for size in sizes.values())
            raise InputError(f"polyray's pixels have equal edges, but these are {edges} cm")
        return ImageGrid(pixels, pixels * pixel_cm, counts.get("Z"), centre_cm=tuple(middles.values()))

    def plain(self, kind: str) -> Geometry:
        angles = np.ravel(real_array("ProjectionAngles", self._value("ProjectionAngles")))
        if kind == "parallel":
            return ParallelBeam(angles, self._count("DetectorCount"), self._cm("DetectorWidth"))
        to_axis = self._cm("DistanceOriginSource")
        beyond = self.unit_cm * number("DistanceOriginDetector", self._value("DistanceOriginDetector"))
        # A virtual detector before the axis has the rays of a larger one on it.
        zoom = max(to_axis / positive("the distance from source to detector", to_axis + beyond), 1.0)
        fan: dict[str, Any] = {
            "source_to_axis_cm": to_axis,
            "source_to_detector_cm": to_axis + max(beyond, 0),
        }
        if kind == "fanflat":
            return FanBeam(angles, self._count("DetectorCount"), zoom * self._cm("DetectorWidth"), **fan)
        pitch, row_pitch = (zoom * self._cm(f"DetectorSpacing{axis}") for axis in "XY")
        columns, rows = self._count("DetectorColCount"), self._count("DetectorRowCount")
        return ConeBeam(angles, columns, pitch, rows=rows, row_pitch_cm=row_pitch, **fan)

    def from_vectors(self, kind: str) -> Geometry:
        vectors, wanted = self.unit_cm * real_array("Vectors", self._value("Vectors")), _VECTOR_LENGTHS[kind]
        if vectors.ndim != 2 or vectors.shape[1] != wanted or not len(vectors):
            raise InputError(
                f"Vectors of '{kind}' must have the shape (views, {wanted}), not {vectors.shape}"
            )
        size = 3 if "cone" in kind else 2
        parts = vectors[:, :12].reshape(len(vectors), -1, size).swapaxes(0, 1)
        lengths = np.linalg.norm(parts[2:], axis=-1)
        if not lengths.all() or (kind == "parallel_vec" and not parts[0].any(axis=1).all()):
            raise InputError("Vectors has a view whose pixel edge or ray direction is 0")
        shape = [self._count(f"Detector{axis}Count") for axis in (("Col", "Row") if size == 3 else ("",))]
        fit = _Fit(float(lengths.mean(axis=1).min()), self.tolerance, *shape)
        planar = parts[..., 0] + 1j * parts[..., 1]
        if kind == "parallel_vec":
            return fit.parallel(*planar)
        if kind == "fanflat_vec":
            return fit.fan(*planar)
        return fit.cone(planar, parts[..., 2], vectors[:, 12] if kind == "cyl_cone_vec" else None)

    def _value(self, key: str) -> Any:
        if key not in self.given:
            raise InputError(f"the ASTRA geometry has no key '{key}'")
        return self.given[key]

    def _count(self, key: str) -> int:
        return count(key, self._value(key))

    def _cm(self, key: str) -> float:
        return self.unit_cm * positive(key, self._value(key))


@dataclass(frozen=True)
class _Fit:
    """The beam nearest to each view's vectors. A misfit is how far a source or a pixel has to move."""

    pixel_cm: float
    tolerance: float
    detectors: int
    rows: int = 1

    def parallel(self, ray: Any, middle: Any, column: Any) -> ParallelBeam:
        # Only the lines count: not which way they are travelled, nor where the detector cuts them.
        across = 1j * ray / np.abs(ray)
        across *= np.where((column / across).real < 0, -1, 1)
        pitch = self._constant((column / across).real, "the rays' spacing varies", self.detectors / 2)
        if pitch < 1e-6 * self.pixel_cm:
            raise InputError("the detector runs along the rays")
        offsets, shift = (middle / across).real, np.zeros(2)
        if not self._is_small(offsets - offsets.mean()):
            terms = np.column_stack([-across.real, -across.imag, np.ones(len(across))])
            shift = np.linalg.lstsq(terms, offsets)[0][:2]
            offsets = offsets - terms[:, :2] @ shift
        self._constant(offsets, _ONE_OFFSET)
        return ParallelBeam(
            _angles(across), self.detectors, pitch, self._each(offsets), shift_cm=tuple(shift)
        )

    def fan(self, source: Any, middle: Any, column: Any) -> FanBeam:
        zeros = np.zeros(len(source))
        one_row = self.cone(
            (source, middle, column, zeros), (zeros, zeros, zeros, zeros + self.pixel_cm), None
        )
        self._constant(np.asarray(one_row.offset_cm), _ONE_OFFSET)
        return one_row.fan

    def cone(self, planar: Any, z: Any, curvature_cm: Floats | None) -> ConeBeam:
        """`planar` and `z` each hold the source, the detector's middle, and a pixel's two edges."""
        source, middle, column, row = planar
        normals = np.cross(np.c_[column.real, column.imag, z[2]], np.c_[row.real, row.imag, z[3]])
        leans = np.abs(normals[:, 2]) / np.maximum(np.linalg.norm(normals, axis=1), np.finfo(float).tiny)
        self._require(
            leans * self.rows * self.pixel_cm / 2,
            f"the detector leans by up to {np.degrees(np.arcsin(leans.max())):.3g}° against the z axis, as "
            "in laminography, or the scan turns about another axis",
        )
        axis = self._axis(source)
        radii = np.abs(source - axis)
        to_axis = self._constant(radii, "the source's distance from the axis varies")
        if radii.min() < 1e-6 * self.pixel_cm:
            raise InputError("the source lies on the axis, so it has no orbit")
        across = 1j * (source - axis) / radii
        # In the view's own frame, the real part runs across and the imaginary part along the central ray.
        middle, column, row = (middle - source) / across, column / across, row / across
        if curvature_cm is not None:
            self._require(curvature_cm - np.abs(middle), "the detector does not curve around the source")
            turn = 1j * np.abs(middle) / middle
            middle, column, row = np.abs(middle) * (np.angle(turn) + 1j), column * turn, row * turn
        half_width, half_height = self.detectors / 2, self.rows / 2
        self._require(
            half_width * np.abs(column.imag) + half_height * np.abs(row.imag),
            "the detector does not face the line from the source through the axis, as when the axis was "
            "moved aside and not the detector",
        )
        to_detector = self._constant(middle.imag, "the distance from source to detector varies")
        if to_detector <= 0:
            raise InputError("the detector lies behind the source")
        # On the panel, the real part runs across and the imaginary part up.
        middle, column, row = middle.real + 1j * (z[1] - z[0]), column.real + 1j * z[2], row.real + 1j * z[3]
        if abs(column.mean().imag) > abs(column.mean().real):
            raise InputError("the detector's rows run along the axis: swap u and v, and the data's two axes")
        for name, runs, step in (("columns", "u", column.real), ("rows", "v", row.imag)):
            if (step < 0).any():
                raise InputError(
                    f"the detector's {name} run against those of ASTRA's plain types, which are polyray's: "
                    f"negate {runs}, and reverse the data's {name}"
                )
        pitch = self._constant(np.abs(column), "the pixels' width varies", half_width)
        row_pitch = self._constant(np.abs(row), "the pixels' height varies", half_height)
        tilt = self._constant(np.angle(column), "the detector's tilt varies", half_width * pitch)
        tilt *= not self._is_small(tilt * np.hypot(half_width * pitch, half_height * row_pitch))
        self._require(half_height * (row - 1j * np.exp(1j * tilt) * row_pitch), "the pixels are skewed")
        # A virtual detector before the axis has the rays of a larger one on it.
        zoom, middle = max(to_axis / to_detector, 1.0), middle * np.exp(-1j * tilt)
        return ConeBeam(
            _angles(across),
            self.detectors,
            zoom * pitch,
            zoom * self._each(middle.real),
            shift_cm=(0.0 - axis.real, 0.0 - axis.imag),
            source_to_axis_cm=to_axis,
            source_to_detector_cm=max(to_axis, to_detector),
            curved=curvature_cm is not None,
            rows=self.rows,
            row_pitch_cm=zoom * row_pitch,
            row_offset_cm=zoom * self._each(middle.imag),
            tilt_rad=tilt,
            heights_cm=self._each(z[0]),
        )

    def _axis(self, sources: Any) -> complex:
        """The centre of the circle through the sources; the origin if that will do."""
        radii = np.abs(sources)
        if self._is_small(radii - radii.mean()):
            return 0j
        terms = np.column_stack([2 * sources.real, 2 * sources.imag, np.ones(len(sources))])
        return complex(*np.linalg.lstsq(terms, radii**2)[0][:2])

    def _each(self, lengths_cm: Floats) -> Any:
        """One number if the views agree, and 0 if that is near."""
        mean = float(lengths_cm.mean())
        return next((one for one in (0.0, mean) if self._is_small(lengths_cm - one)), lengths_cm)

    def _constant(self, values: Floats, problem: str, lever: float = 1.0) -> float:
        self._require(lever * (values - values.mean()), problem)
        return float(values.mean())

    def _is_small(self, misfit_cm: Any) -> bool:
        return bool(np.abs(misfit_cm).max() <= self.tolerance * self.pixel_cm)

    def _require(self, misfit_cm: Any, problem: str) -> None:
        if not self._is_small(misfit_cm):
            pixels = np.abs(misfit_cm) / self.pixel_cm
            raise InputError(
                f"polyray cannot represent this geometry: {problem}. The nearest that it has is "
                f"{pixels.max():.3g} pixels off in view {pixels.argmax()}, and tolerance is "
                f"{self.tolerance:g}"
            )


def _angles(across: Any) -> Floats:
    return np.unwrap(np.angle(across))
