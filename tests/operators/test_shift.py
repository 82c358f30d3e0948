"""A beam's `shift_cm`: projecting f equals projecting f, moved by the shift, with an unshifted beam."""

from dataclasses import replace

import h5py
import numpy as np
import pytest

import chords
import oracles
from polyray import InputError
from polyray.geometry import ConeBeam, FanBeam, ImageGrid, ParallelBeam
from polyray.io._formats.stored import read_channels, write_channels
from polyray.operators import Channel, ForwardModel, Projector, fbp
from polyray.operators._margins import margins, rays_that_see
from polyray.physics import Spectrum
from polyray.solvers import solve

SHIFT = (0.83, -1.21, 0.57)
DEGREES = 1.0 + 3 * np.arange(120)  # in quarter turns, which FBP exploits when there is no shift
SOURCE = {"source_to_axis_cm": 20.0, "source_to_detector_cm": 32.0}
BODY = (chords.Shape((0.2, -0.1, 0.1), (4.2, 3.6, 2.4), {"water": 1.0}, 25), chords.ball(2, 1, 1, 1, water=1))
SLICE = (chords.Shape((0.2, -0.1), (4.2, 3.6), {"water": 1.0}, 25), chords.disc(2, 1, 1, water=1))
FLAT_KINDS, CONE_KINDS = ["parallel", "fan", "curved fan"], ["cone", "curved cone", "tilted cone"]


def shifted(kind, shift=SHIFT):
    """The grid, the beam, and the exact line integrals of the shifted shapes."""
    is_cone, curved, tilt = "cone" in kind, "curved" in kind, 6.0 * ("tilted" in kind)
    keys = {"beam": kind.split()[-1], "pitch_cm": 0.25, "detector": "curved" * curved, "tilt_deg": tilt}
    rays, shift = (np.radians(DEGREES), 96, 0.25), shift[: 2 + is_cone]
    if is_cone:
        beam = ConeBeam(*rays, rows=64, curved=curved, tilt_rad=np.radians(tilt), shift_cm=shift, **SOURCE)
    elif "fan" in kind:
        beam = FanBeam(*rays, curved=curved, shift_cm=shift, **SOURCE)
    else:
        beam = ParallelBeam(*rays, shift_cm=shift)
    moved = [replace(each, centre_cm=np.add(each.centre_cm, shift)) for each in (BODY if is_cone else SLICE)]
    exact = chords.line_integrals(moved, keys | SOURCE, DEGREES, 96, 64 if is_cone else None)["water"]
    return ImageGrid(40, 10, 24 if is_cone else None), beam, exact.astype(np.float32 if is_cone else float)


def drawn(grid):
    """The unshifted shapes, from 3 samples along each edge of a pixel."""
    fine = ImageGrid(3 * grid.pixels, grid.width_cm, grid.slices and 3 * grid.slices)
    z, y, x = np.meshgrid(fine.heights_cm, -fine.centres_cm, fine.centres_cm, indexing="ij", sparse=True)
    image = 0.0
    for shape in BODY if grid.slices else SLICE:
        centre, radii = (*shape.centre_cm, 0), (*shape.radii_cm, np.inf)
        own = (x - centre[0] + 1j * (y - centre[1])) * np.exp(-1j * np.radians(shape.turn_deg))
        image += (own.real / radii[0]) ** 2 + (own.imag / radii[1]) ** 2 + (
            (z - centre[2]) / radii[2]
        ) ** 2 < 1
    blocks = image.reshape(grid.slices or 1, -1, grid.pixels, 3, grid.pixels, 3)
    return blocks.mean(axis=(1, 3, 5)).reshape(grid.shape).astype(np.float32)


def error(found, wanted):
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted)


@pytest.mark.parametrize("kind", FLAT_KINDS + CONE_KINDS)
def test_projection_and_fbp_are_as_near_the_exact_chords_as_without_a_shift(kind):
    errors = []
    for shift in ((0, 0, 0), SHIFT):
        grid, beam, exact = shifted(kind, shift)
        image = drawn(grid)
        errors.append([error(Projector(grid, beam)(image), exact), error(fbp(grid, beam, exact), image)])
    assert np.all(np.less(errors[1], 1.15 * np.array(errors[0]))) and np.all(np.less(errors[1], [0.04, 0.11]))


@pytest.mark.parametrize("kind", FLAT_KINDS)
def test_a_box_gives_its_exact_chords(kind):
    grid, beam, _ = shifted(kind)
    image, (x, y) = np.zeros(grid.shape), beam.shift_cm
    image[4:18, 22:] = 1
    exact = oracles.chords(beam, 0.5 + x, 5 + x, 0.5 + y, 4 + y)
    np.testing.assert_allclose(Projector(grid, beam)(image), exact, atol=1e-10)
    assert error(Projector(grid, beam, "astra")(image), exact) < 1e-4


@pytest.mark.parametrize(
    ("kind", "backend"),
    [*((kind, "numba") for kind in FLAT_KINDS + CONE_KINDS), *((kind, "astra") for kind in FLAT_KINDS)],
)
def test_the_adjoint_is_exact(kind, backend):
    grid, beam, _ = shifted(kind)
    beam = replace(beam, angles_rad=beam.angles_rad[::11])
    rng, projector = np.random.default_rng(0), Projector(grid, beam, backend)
    image, values = rng.random(grid.shape), rng.random(beam.shape)
    assert np.vdot(projector(image), values) == pytest.approx(
        np.vdot(image, projector.adjoint(values)), rel=1e-12 if backend == "numba" else 1e-6
    )


@pytest.mark.parametrize("kind", [*FLAT_KINDS, "gridding", *CONE_KINDS])
def test_a_shift_by_whole_pixels_is_a_part_of_a_larger_grid(kind):
    grid, beam, exact = shifted(kind.replace("gridding", "parallel"), (0.75, -1.25, 0.5))
    larger, unshifted = ImageGrid(52, 13, grid.slices and 32), replace(beam, shift_cm=(0, 0))
    part = np.s_[6:30, 11:51, 9:49][-len(grid.shape) :]
    gridding = kind == "gridding"
    found, whole = (fbp(*each, exact, gridding=gridding) for each in ((grid, beam), (larger, unshifted)))
    np.testing.assert_allclose(found, whole[part], atol=0.02 if gridding else 1e-4)
    padded = np.zeros_like(whole)
    padded[part] = found
    assert error(Projector(grid, beam)(found), Projector(larger, unshifted)(padded)) < 1e-5


@pytest.mark.parametrize(
    ("method", "options"), [("nkm", {}), ("proposed", {"inverse": "art"}), ("proposed", {}), ("raywise", {})]
)
def test_solvers_bring_channels_together_between_which_the_sample_moved(method, options):
    shapes = (chords.disc(0, 0, 3.8, water=1), chords.disc(1.5, 1, 1.2, water=-1, bone=1.5))
    grid, channels, data = ImageGrid(40, 10), [], []
    for shift, photons in (((0, 0), chords.tube(80)), (SHIFT[:2], chords.tube(140, cu_mm=1))):
        moved = [replace(each, centre_cm=np.add(each.centre_cm, shift)) for each in shapes]
        data.append(np.log(chords.transmission(moved, photons, chords.PARALLEL, DEGREES / 2, 96)))
        beam = ParallelBeam(np.radians(DEGREES / 2), 96, 0.15, shift_cm=shift)
        channels.append(Channel(beam, Spectrum(chords.KEV, photons)))
    basis = solve(
        ForwardModel(grid, channels, ["water", "bone"]), data, method, iterations=30, **options
    ).basis
    np.testing.assert_allclose(chords.region_mean(basis, 10, (1.5, 1), 0.8), [0, 1.5], atol=0.08)
    np.testing.assert_allclose(chords.region_mean(basis, 10, (-2, 2), 0.7), [1, 0], atol=0.05)


def test_coverage_and_margins_follow_the_shift():
    _, beam, _ = shifted("tilted cone", (0.6, -0.8, 2.5))
    grid, unshifted = ImageGrid(24, 6, 16), replace(beam, shift_cm=(0, 0))
    # The cylinder that the shifted grid sweeps, seen from the source.
    swept = ImageGrid(32, 8, 16, z_offset_cm=2.5)
    assert 0 < beam.covered_slices(grid).sum() < 16
    assert beam.covered_slices(grid).tolist() == unshifted.covered_slices(swept).tolist()
    rows = rays_that_see(grid, beam).rows
    assert rows == rays_that_see(swept, unshifted).rows != rays_that_see(grid, unshifted).rows
    assert margins(grid, [beam]) == margins(swept, [unshifted])
    assert beam.slices_for(0.25) == unshifted.slices_for(0.25) + 20


def test_parts_of_a_cone_keep_the_shift():
    _, beam, _ = shifted("cone")
    assert (beam.take_rows(slice(3, 9)).shift_cm, beam.fan.shift_cm) == (SHIFT, SHIFT[:2])
    assert beam != replace(beam, shift_cm=SHIFT[:2]) == replace(beam, shift_cm=np.array([*SHIFT[:2], 0]))


@pytest.mark.parametrize(
    ("kind", "shift"), [("fan", SHIFT), ("fan", 1), ("cone", [1] * 4), ("cone", (0, np.nan)), ("fan", None)]
)
def test_a_bad_shift_is_named(kind, shift):
    with pytest.raises(InputError, match="shift_cm"):
        replace(shifted(kind)[1], shift_cm=shift)


def test_a_shift_may_not_bring_the_source_into_the_image():
    grid, beam, _ = shifted("fan", (-15, 0))
    with pytest.raises(InputError, match=r"inside the image.*shift_cm"):
        Projector(grid, beam)


@pytest.mark.parametrize("kind", ["parallel", "curved fan", "tilted cone"])
def test_stored_channels_keep_their_shift_and_have_none_if_the_file_is_older(kind, tmp_path):
    beam, path = shifted(kind)[1], tmp_path / "spectra.h5"
    write_channels(path, [Channel(beam, Spectrum(chords.KEV, chords.tube(80)))], ["water"], {})
    assert read_channels(path)[0].geometry == beam
    with h5py.File(path, "r+") as file:
        del file["channels/0"].attrs["shift_cm"]
    assert read_channels(path)[0].geometry == replace(beam, shift_cm=(0, 0))
