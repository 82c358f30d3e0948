"""Photon transport, against quadrature, a plain Monte Carlo and MC-GPU."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
import xraylib

from polyray import InputError
from polyray.geometry import ConeBeam, FanBeam, ImageGrid, ParallelBeam
from polyray.operators import Channel, ForwardModel, object_scatter
from polyray.physics import Detection, Spectrum, mass_attenuation
from polyray.physics._attenuation import Tabulated

DISTANCES = {"source_to_axis_cm": 30, "source_to_detector_cm": 50}
ANGLES = np.arange(4) * np.pi / 2
KEV, THETA = np.arange(5.0, 101), np.linspace(3e-3, np.pi, 721)


def tables(formula, kev):
    """cm²/g/sr over `THETA`: Compton's, Rayleigh's."""
    kinds = xraylib.DCS_Compt_CP, xraylib.DCS_Rayl_CP
    return np.array([[kind(formula, float(kev), theta) for theta in THETA] for kind in kinds])


def inside(at, way, low, high):
    """How far a ray goes from `at` before it leaves the box."""
    return np.maximum((low - at) / way, (high - at) / way).min(axis=-1)


def single_scatter(formula, box, kev, source, point, normal, sensitivity, flux):
    """By the midpoint rule over a uniform box of 1 g/cm³, all of it in the beam."""
    steps = [low + (np.arange(24) + 0.5) / 24 * (high - low) for low, high in box.T]
    at = np.stack(np.meshgrid(*steps), axis=-1).reshape(-1, 3)
    (coming, far), (going, near) = (
        (way / (size := np.linalg.norm(way, axis=1, keepdims=True)), size[:, 0])
        for way in (at - source, point - at)
    )
    cosine, rates = (coming * going).sum(axis=1), mass_attenuation(formula, KEV)
    arriving = flux(at) * np.exp(-np.interp(kev, KEV, rates) * inside(at, -coming, *box)) / far**2
    total = 0.0
    for table, after in zip(tables(formula, kev), (kev / (1 + kev / 511 * (1 - cosine)), kev), strict=True):
        leaving = np.exp(-np.interp(after, KEV, rates) * inside(at, going, *box)) * (going @ normal) / near**2
        total += np.mean(arriving * np.interp(np.arccos(cosine), THETA, table) * leaving * sensitivity(after))
    direct = point - source
    air = flux(point[None])[0] * sensitivity(kev) * (direct @ normal) / np.linalg.norm(direct) ** 3
    return total * np.prod(box[1] - box[0]) / air


@pytest.mark.parametrize(("formula", "kev", "curved"), [("H2O", 60.0, False), ("Al", 35.0, True)])
def test_single_scatter_equals_a_quadrature(formula, kev, curved):
    """Of a block off the axis, behind a wedge, on a counter that favours high energies."""
    grid, box = ImageGrid(32, 8, slices=32), np.array([[-1.0, 0, -0.5], [3, 3, 3]])
    places = np.stack(
        np.meshgrid(grid.heights_cm, -grid.centres_cm, grid.centres_cm, indexing="ij")[::-1], -1
    )
    basis = ((box[0] < places) & (places < box[1])).all(axis=-1)[None] * 1.0
    cone = ConeBeam(ANGLES, 40, 0.5, 1.0, rows=28, row_offset_cm=0.5, curved=curved, **DISTANCES)
    spectrum = Spectrum([kev], np.exp(2 * cone.fan_angles_rad)[:, None])
    model = ForwardModel(grid, [Channel(cone, spectrum, detection=Detection(KEV, KEV**4))], [formula])
    (field,) = object_scatter(model, basis, orders=1, photons=12000)
    for view, row, column in [(0, 14, 25), (1, 3, 4), (3, 24, 36)]:
        (c, s), fan = (np.cos(ANGLES[view]), np.sin(ANGLES[view])), cone.fan_angles_rad[column]
        turn = np.array([[c, -s, 0], [s, c, 0], [0, 0, 1]])
        source, way = turn @ [0, -30, 0], turn @ [np.sin(fan), np.cos(fan), 0]
        point = source + cone.reaches_cm[column] * way + [0, 0, cone.row_positions_cm[row]]

        def flux(at, turn=turn, source=source):
            return np.exp(2 * np.arctan2(*((at - source) @ turn).T[:2]))

        normal = way if curved else turn[:, 1]
        wanted = single_scatter(formula, box, kev, source, point, normal, lambda each: each**4, flux)
        assert field.on(cone)[view, row, column] == pytest.approx(wanted, rel=0.04)


def plain_monte_carlo(half, kev, panel, photons):
    """The energies of the scattered photons that reach a square panel behind a cube of water."""
    rng, rates, coarse = np.random.default_rng(0), mass_attenuation("water", KEV), np.arange(10.0, kev + 1, 5)
    sums = np.array([(tables("H2O", each) * np.sin(THETA)).ravel().cumsum() for each in coarse])
    scattering = 2 * np.pi * sums[:, -1] * (THETA[1] - THETA[0])
    way = np.insert(rng.uniform(-panel / 2, panel / 2, (photons, 2)), 1, 200.0, axis=1)
    at, way = way * (170 - half) / 200 - [0, 170, 0], way / np.linalg.norm(way, axis=1, keepdims=True)
    energy, found = np.full(photons, kev), []
    while len(at):
        flight = rng.exponential(1 / np.interp(energy, KEV, rates))
        is_out = flight > inside(at, way, -half, half)
        hits = np.abs(at + way * ((30 - at[:, 1]) / way[:, 1])[:, None])[:, ::2].max(axis=1) < panel / 2
        found.append(energy[is_out & hits & (way[:, 1] > 0)])
        albedo = np.interp(energy, coarse, scattering) / np.interp(energy, KEV, rates)
        lives = ~is_out & (rng.random(len(at)) < albedo)
        at, way, energy = (at + flight[:, None] * way)[lives], way[lives], energy[lives]
        nearest = np.abs(energy[:, None] - coarse).argmin(axis=1)
        stacked = (sums / sums[:, -1:] + np.arange(len(sums))[:, None]).ravel()
        kind, angle = np.divmod(
            np.searchsorted(stacked, nearest + rng.random(len(at))) % sums.shape[1], len(THETA)
        )
        aside = np.cross(way, rng.standard_normal(way.shape))
        cosine, sine = np.cos(THETA[angle]), np.sin(THETA[angle])
        way = cosine[:, None] * way + (sine / np.linalg.norm(aside, axis=1))[:, None] * aside
        energy = np.where(kind == 0, energy / (1 + energy / 511 * (1 - cosine)), energy)
    return np.concatenate(found[1:])


def test_multiple_scatter_in_a_thick_cube_equals_a_plain_monte_carlo_in_each_energy_bin():
    photons, kev = 400_000, np.arange(5.0, 100.1, 0.25)
    arrived = plain_monte_carlo(10.0, 80.0, 20.0, photons)
    cone = ConeBeam([0.0], 20, 1.0, rows=20, source_to_axis_cm=170, source_to_detector_cm=200)
    # The lower bin is filled by a faint line of its own, and by what comes down from 80 keV.
    source = (kev == 80) + 1e-6 * (kev == 40)
    bins = [1.0 * (kev < 70), 1.0 * (kev >= 70)]
    channels = [
        Channel(cone, Spectrum(kev, source * each), detection=Detection(kev, each, source)) for each in bins
    ]
    model = ForwardModel(ImageGrid(8, 20), [Channel(cone.fan, Spectrum([80.0], [1.0]))], ["water"])
    model = model.with_channels(channels, ImageGrid(8, 20, slices=8))
    low, high = object_scatter(model, np.ones(model.image_shape), object_height_cm=20, photons=700)
    assert 1e-6 * low.on(cone).mean() == pytest.approx(np.sum(arrived < 69.9) / photons, rel=0.12)
    assert high.on(cone).mean() == pytest.approx(np.sum(arrived >= 69.9) / photons, rel=0.05)


@pytest.mark.skipif("POLYRAY_SAMPLES" not in os.environ, reason="needs the sample data")
def test_scatter_is_within_three_percent_of_mc_gpu_in_every_view():
    folder = Path(os.environ["POLYRAY_SAMPLES"]) / "scatter"
    parts, grid = json.loads((folder / "case.json").read_text())["parts"], ImageGrid(128, 10, slices=1)
    places = np.stack(np.meshgrid(grid.centres_cm, -grid.centres_cm), axis=-1)
    body, *rods = (
        np.linalg.norm((places - each["centre_cm"]) / each["radii_cm"], axis=-1) < 1 for each in parts
    )
    basis = [
        each["density"] * mask[None]
        for each, mask in zip(parts, [body & ~sum(rods, 0).astype(bool), *rods], strict=True)
    ]
    cone = ConeBeam(
        np.arange(12) * np.pi / 6, 22, 0.8, rows=16, source_to_axis_cm=30, source_to_detector_cm=48
    )
    kev, photons = np.loadtxt(folder / "low.csv", delimiter=",").T
    model = ForwardModel(
        grid, [Channel(cone, Spectrum(kev, kev * photons))], [each["formula"] for each in parts]
    )
    found, table = (
        object_scatter(model, basis, object_height_cm=18, photons=1024)[0].on(cone),
        np.load(folder / "low.npy"),
    )
    for axes in ((1, 2), (0, 1), (0, 2)):
        np.testing.assert_allclose(found.mean(axes), table.mean(axes), rtol=0.03)


def in_slice(rays, material="water", **keys):
    model = ForwardModel(ImageGrid(8, 6), [Channel(rays, Spectrum([40.0, 70], [1, 1]))], {"it": material})
    return object_scatter(model, np.ones(model.image_shape), **{"photons": 200} | keys)[0].on(rays)


FAN = FanBeam(ANGLES, 16, 1.0, **DISTANCES)


def test_the_seed_decides_and_the_threads_do_not(monkeypatch):
    results = []
    for threads in ("1", "3"):
        monkeypatch.setattr("polyray.operators._kernels.threads._limit", int(threads))
        results.append(in_slice(FAN))
    np.testing.assert_array_equal(*results)
    assert not np.array_equal(results[0], in_slice(FAN, seed=1))


def test_a_slice_is_the_middle_of_a_long_object_in_a_beam_of_the_stated_height():
    cone = ConeBeam(ANGLES, 16, 1.0, rows=5, **DISTANCES)
    model = ForwardModel(ImageGrid(8, 6, slices=2), [Channel(cone, Spectrum([40.0, 70], [1, 1]))], ["water"])
    (field,) = object_scatter(model, np.ones(model.image_shape), photons=400)
    wanted = field.on(cone)[:, 2].mean()
    assert in_slice(FAN, beam_height_cm=3).mean() == pytest.approx(wanted, rel=0.03)
    assert in_slice(FAN, beam_height_cm=3, grid_share=0.2).mean() == pytest.approx(0.2 * wanted, rel=0.03)
    thin, thinner = (in_slice(FAN, beam_height_cm=3, object_height_cm=each).mean() for each in (0.4, 0.2))
    assert thin == pytest.approx(2 * thinner, rel=0.1)


def test_parallel_rays_are_those_of_a_far_source():
    far = FanBeam(ANGLES, 16, 0.5, source_to_axis_cm=2000, source_to_detector_cm=2020)
    found = in_slice(ParallelBeam(ANGLES, 16, 0.5), axis_to_detector_cm=20)
    np.testing.assert_allclose(found, in_slice(far), rtol=0.03)


def test_a_table_scatters_as_water_but_never_more_than_it_attenuates():
    water = in_slice(FAN)
    np.testing.assert_allclose(
        in_slice(FAN, Tabulated(KEV, mass_attenuation("water", KEV))), water, rtol=0.01
    )
    assert in_slice(FAN, lambda kev: 1e-3 * mass_attenuation("water", kev)).max() < 0.01 * water.max()


@pytest.mark.parametrize(
    ("rays", "keys", "message"),
    [
        (ParallelBeam(ANGLES, 16, 0.5), {}, "give axis_to_detector_cm"),
        (FanBeam(ANGLES, 16, 0.5, source_to_axis_cm=30, source_to_detector_cm=30), {}, "inside the object"),
        (FAN, {"beam_height_cm": -1}, "beam_height_cm: must be greater than 0"),
    ],
)
def test_what_transport_lacks_is_named(rays, keys, message):
    with pytest.raises(InputError, match=message):
        in_slice(rays, **keys)
