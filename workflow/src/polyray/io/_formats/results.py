"""The HDF5 and CSV files that hold results."""

import io
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from polyray._common import Floats, InputError, Mask
from polyray.geometry import ImageGrid
from polyray.geometry._internal import places_cm
from polyray.io._formats.atomic import atomic
from polyray.io._formats.stored_basis import Layer, StoredBasis
from polyray.solvers._internal import METRICS

FORMAT_VERSION = 1
VOLUME_FORMAT_VERSION = 2

# An array, or an object that reads or computes only the indexed part, because volumes are large.
Lazy = Any
# At most: slices, rows and columns. A plane along any axis is then read without most of the volume.
_CHUNK = (16, 64, 64)


class _Forgiving(io.FileIO):
    """Hides a failed write from HDF5, which would print pages of errors and then crash the process."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        whole = rest = memoryview(data).cast("B")
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error.with_traceback(None)
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0


@contextmanager
def writing(
    path: Path | str,
    kind: str,
    *,
    units: str,
    materials: Sequence[str],
    settings: Mapping[str, Any],
    volume: bool = False,
) -> Iterator[h5py.File]:
    """Create an HDF5 file with the attributes that all of ours carry. `units` are its main dataset's."""
    with atomic(path) as partial, _Forgiving(partial, "w+") as stream:
        try:
            with h5py.File(stream, "w") as file:
                file.attrs.update(
                    kind=kind,
                    format_version=VOLUME_FORMAT_VERSION if volume else FORMAT_VERSION,
                    polyray_version=version("polyray"),
                    units=units,
                    materials=texts(materials),
                    settings=json.dumps(settings, sort_keys=True, ensure_ascii=False, default=str),
                )
                yield file
        finally:
            if stream.failure:
                raise stream.failure


def texts(lines: Iterable[str]) -> Any:
    """Strings as HDF5 stores them. A file's name may hold bytes that are not UTF-8."""
    return np.array([line.encode(errors="replace").decode() for line in lines], dtype=h5py.string_dtype())


@contextmanager
def opened(path: Path | str) -> Iterator[h5py.File]:
    """Open a file made by `writing`."""
    try:
        file = h5py.File(path, "r")
    except OSError as error:
        raise InputError(f"'{path}' cannot be opened as HDF5: {error}") from error
    with file:
        if "format_version" not in file.attrs:
            raise InputError(f"'{path}' is not a polyray result: it has no format version")
        if file.attrs["format_version"] > VOLUME_FORMAT_VERSION:
            raise InputError(f"'{path}' has format {file.attrs['format_version']}; it needs a newer polyray")
        yield file


@dataclass(frozen=True)
class Picture:
    """One image or volume. `name` is its stem in exports."""

    name: str
    title: str
    units: str
    values: Lazy
    definition: str = ""


_UNITS = {"basis": "g/cm^3", "vmi": "1/cm", "vmi_hu": "HU"}
_EMPTY = {"shape": (0, 0, 0)}


@dataclass(frozen=True)
class Images:
    """A phantom or a reconstruction. A phantom has no status."""

    basis: Lazy  # (materials, *grid.shape), g/cm³
    materials: tuple[str, ...]
    grid: ImageGrid
    vmi_kev: Floats = field(default_factory=lambda: np.empty(0))
    vmi: Lazy = field(default_factory=lambda: np.empty((0, 0, 0)))  # (energies, *grid.shape), 1/cm
    vmi_hu: Lazy = field(default_factory=lambda: np.empty((0, 0, 0)))
    status: str = ""
    reason: str = ""
    choices: tuple[str, ...] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)
    covered: Mask | None = None  # the slices of a volume that the cone covers
    maps: tuple[Picture, ...] = ()
    covered_radius_cm: float | None = None  # around the axis, if one channel sees less than another

    def beyond_the_radius(self) -> Mask:
        """The pixels of a slice that the narrowest channel does not see."""
        *_, down, across = places_cm(self.grid)
        return np.hypot(down[:, None], across) > (self.covered_radius_cm or np.inf)

    def pictures(self) -> list[Picture]:
        """The basis images, the VMIs in both units, and the maps."""
        energies = [kev_text(energy) for energy in self.vmi_kev]
        headings = {
            "basis": [(f"basis_{material}", material) for material in self.materials],
            "vmi": [(f"vmi_{energy}kev", f"VMI {energy} keV") for energy in energies],
            "vmi_hu": [(f"vmi_{energy}kev_hu", f"VMI {energy} keV") for energy in energies],
        }
        stacked = [
            Picture(name, title, units, values)
            for stack, units in _UNITS.items()
            for (name, title), values in zip(headings[stack], getattr(self, stack), strict=True)
        ]
        return [*stacked, *self.maps]


def kev_text(energy_kev: float) -> str:
    return np.format_float_positional(energy_kev, trim="-")


def single(values: Floats) -> Any:
    """As float32, in which the last iterate of a diverged run may not be finite."""
    if values.dtype == np.float32:
        return values
    largest = np.finfo(np.float32).max
    return np.clip(values, -largest, largest, out=np.empty(values.shape, np.float32))


def pieces(slices: int | None) -> list[tuple[slice, ...]]:
    """The indices of a volume's layers of chunks, or of a whole slice."""
    if slices is None:
        return [()]
    step = _even(slices, _CHUNK[0])
    return [(slice(start, start + step),) for start in range(0, slices, step)]


def _even(length: int, most: int) -> int:
    """The size of the fewest equal parts. HDF5 pads the last chunk."""
    return -(-length // -(-length // most))


def each_slice(values: Lazy, grid: ImageGrid) -> Iterator[Floats]:
    """A volume's are in single precision."""
    for part in pieces(grid.slices):
        yield from single(values[part]) if part else [values[part]]


def write_images(path: Path | str, images: Images) -> None:
    with writing_images(path, images):
        pass


@contextmanager
def writing_images(path: Path | str, images: Images) -> Iterator[h5py.File]:
    """Write the images piece by piece, and yield the file for additions."""
    shape, volume = images.grid.shape, images.grid.slices is not None
    dtype, stored = (np.float32, single) if volume else (np.float64, np.asarray)
    about: dict[str, Any] = {"materials": images.materials, "settings": images.settings, "volume": volume}
    with writing(path, "images", units=_UNITS["basis"], **about) as file:
        file.attrs.update(
            width_cm=images.grid.width_cm,
            centre_cm=images.grid.centre_cm[: len(shape)],
            status=images.status,
            reason=images.reason,
            choices=texts(images.choices),
        )
        file.create_dataset("vmi_kev", data=images.vmi_kev, dtype=np.float64).attrs["units"] = "keV"
        chunks = tuple(map(_even, shape, _CHUNK)) if volume else None
        places: list[tuple[h5py.Dataset, tuple[int, ...]]] = []
        for name, units in _UNITS.items():
            count = len(getattr(images, name))
            layout = {"shape": (count, *shape), "chunks": chunks and (1, *chunks)} if count else _EMPTY
            dataset = file.create_dataset(name, dtype=dtype, **layout)
            dataset.attrs["units"] = units
            places += [(dataset, (index,)) for index in range(count)]
        if images.covered is not None:
            file["covered"] = images.covered
        if images.covered_radius_cm:
            file.attrs["covered_radius_cm"] = images.covered_radius_cm
        for each in images.maps:
            dataset = ordered_group(file, "maps").create_dataset(each.name, shape, dtype, chunks=chunks)
            dataset.attrs.update(title=each.title, units=each.units, definition=each.definition)
            places.append((dataset, ()))
        values = [*images.basis, *images.vmi, *images.vmi_hu, *(each.values for each in images.maps)]
        # All images of a piece together, while the system still has its densities at hand.
        for part in pieces(images.grid.slices):
            for (dataset, index), image in zip(places, values, strict=True):
                dataset[(*index, *part)] = stored(image[part])
        yield file


def ordered_group(file: h5py.File, name: str) -> h5py.Group:
    """The group of this name, which lists its members in the order of their writing."""
    return file[name] if name in file else file.create_group(name, track_order=True)


def images_in(file: h5py.File) -> Images:
    """Images that stay in the open file until they are indexed."""
    if "basis" not in file:
        raise InputError(f"'{file.filename}' holds no basis images")
    *slices, _, pixels = file["basis"].shape[1:]
    return Images(
        **{name: [Layer(file[name], index) for index in range(len(file[name]))] for name in _UNITS},
        materials=tuple(file.attrs["materials"]),
        grid=ImageGrid(
            pixels, float(file.attrs["width_cm"]), *slices, centre_cm=file.attrs.get("centre_cm", (0, 0))
        ),
        vmi_kev=file["vmi_kev"][()],
        status=file.attrs["status"],
        reason=file.attrs["reason"],
        choices=tuple(file.attrs["choices"]),
        settings=json.loads(file.attrs["settings"]),
        covered=file["covered"][()] if "covered" in file else None,
        covered_radius_cm=file.attrs.get("covered_radius_cm"),
        maps=tuple(Picture(name, values=each, **each.attrs) for name, each in file.get("maps", {}).items()),
    )


def read_images(path: Path | str) -> Images:
    """The basis images and VMIs as arrays, without the maps."""
    with opened(path) as file:
        return replace(images_in(file), **{name: file[name][()] for name in _UNITS}, maps=())


def stored_images(path: Path | str) -> Images:
    """As `read_images`, but a volume's stay in the file until they are indexed."""

    def stack(name: str, shape: tuple[int, ...]) -> Lazy:
        def read(index: int, slices: range, part: tuple[Any, ...]) -> Floats:
            with opened(path) as file:
                return file[name][index, slices.start : slices.stop, *part]

        return StoredBasis(shape, read)

    with opened(path) as file:
        if (images := images_in(file)).grid.slices:
            return replace(images, **{name: stack(name, file[name].shape) for name in _UNITS}, maps=())
    return read_images(path)


def write_metrics(path: Path | str, metrics: Mapping[str, Floats]) -> None:
    """Write a row per iterate, at full precision. An undefined value is an empty cell."""
    lines = [",".join(METRICS)]
    for iteration, *values in zip(*(metrics[name] for name in METRICS), strict=True):
        cells = [repr(float(value)) if np.isfinite(value) else "" for value in values]
        lines.append(",".join([str(int(iteration)), *cells]))
    with atomic(path) as partial:
        partial.write_text("\n".join(lines) + "\n", encoding="utf-8")
