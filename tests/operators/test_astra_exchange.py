"""`to_astra` and `from_astra`, against ASTRA's own projectors and against rays traced from the vectors."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import chords
from polyray import InputError
from polyray.geometry import ConeBeam, FanBeam, ImageGrid, ParallelBeam, from_astra
from polyray.operators import Projector

astra = pytest.importorskip("astra")

ANGLES = 0.3 + np.arange(20) * np.pi / 10
CONE = ConeBeam(ANGLES, 30, 0.2, rows=10, source_to_axis_cm=20, source_to_detector_cm=32)
SHAPE = chords.Shape((0.4, -0.3, 0.2), (2.0, 1.1, 1.6), {}, turn_deg=25)


def random_beam(rng, kind):
    """Each feature is present in about half of the draws."""
    views = rng.integers(5, 30)

    def maybe(size=None):
        return rng.uniform(-1, 1, size) * rng.integers(2)

    def by_view():
        return maybe(views if kind == "cone" and rng.integers(2) else None)

    angles = rng.uniform(-3, 3) + rng.choice([-1, 1]) * rng.uniform(0.1, 1, views).cumsum()
    rays = angles, int(rng.integers(20, 40)), rng.uniform(0.15, 0.3), by_view()
    if kind == "parallel":
        return ParallelBeam(*rays, shift_cm=maybe(2))
    fan = {"source_to_axis_cm": rng.uniform(10, 20), "source_to_detector_cm": rng.uniform(20, 40)}
    if kind == "fan":
        return FanBeam(*rays, shift_cm=maybe(2), **fan)
    curved = rng.random() < 0.25
    panel = {"rows": 9, "row_pitch_cm": rng.uniform(0.2, 0.5), "tilt_rad": 0.5 * maybe() * (not curved)}
    moves = {"shift_cm": maybe(3), "row_offset_cm": by_view(), "heights_cm": by_view()}
    return ConeBeam(*rays, curved=curved, **fan, **panel, **moves)


def projected_by_astra(image, volume, rays):
    projector = astra.create_projector("line_fanflat" if "fan" in rays["type"] else "line", rays, volume)
    handle, sinogram = astra.create_sino(image, projector)
    astra.data2d.delete(handle)
    astra.projector.delete(projector)
    return sinogram


def traced(rays):
    """The shape's chords, (views, rows, columns), by the meaning that ASTRA's manual gives to the vectors."""
    rays = astra.geom_2vec(rays)
    vectors = rays["Vectors"][:, None, None]
    source, middle, u, v = (vectors[..., first : first + 3] for first in (0, 3, 6, 9))
    column, row = (np.arange(n) - (n - 1) / 2 for n in (rays["DetectorColCount"], rays["DetectorRowCount"]))
    along = column[:, None] * u
    if rays["type"] == "cyl_cone_vec":
        radius, width = vectors[..., 12:], np.linalg.norm(u, axis=-1, keepdims=True)
        inwards = np.cross(u, v) / width / np.linalg.norm(v, axis=-1, keepdims=True)
        turn = column[:, None] * width / radius
        along = radius * (np.sin(turn) * u / width + (1 - np.cos(turn)) * inwards)
    directions = middle + along + row[:, None, None] * v - source
    return chords.chord(
        SHAPE, source + 0 * directions, directions / np.linalg.norm(directions, axis=-1)[..., None]
    )


def exact(beam):
    keys = vars(beam) | {
        "beam": "cone",
        "detector": "curved" * beam.curved,
        "tilt_deg": np.degrees(beam.tilt_rad),
    }
    moved = replace(SHAPE, centre_cm=np.add(SHAPE.centre_cm, beam.shift_cm))
    return chords.chord(moved, *chords.rays(keys, np.degrees(beam.angles_rad), beam.detectors, beam.rows))


@pytest.mark.parametrize("kind", ["parallel", "fan"])
@pytest.mark.parametrize("unit_cm", [1, 0.1])
def test_astra_projects_a_slice_as_we_do(kind, unit_cm):
    rng, types = np.random.default_rng(1), set()
    for _ in range(12):
        grid = ImageGrid(16, 5, centre_cm=rng.uniform(-1, 1, 2) * rng.integers(2))
        beam, image = random_beam(rng, kind), rng.random(grid.shape)
        volume, rays = grid.to_astra(unit_cm), beam.to_astra(unit_cm)
        theirs = unit_cm * projected_by_astra(image, volume, rays)
        for ours in (
            Projector(grid, beam),
            Projector(from_astra(volume, unit_cm), from_astra(rays, unit_cm)),
        ):
            assert np.linalg.norm(ours(image) - theirs) < 1e-4 * np.linalg.norm(theirs)
        types.add(rays["type"])
    assert len(types) == 2


def test_a_cones_vectors_give_its_rays_there_and_back():
    rng, types = np.random.default_rng(2), set()
    for beam in (CONE, *(random_beam(rng, "cone") for _ in range(100))):
        rays = beam.to_astra()
        np.testing.assert_allclose(traced(rays), exact(beam), atol=1e-6)
        np.testing.assert_allclose(exact(from_astra(rays)), exact(beam), atol=1e-5)
        assert astra.geom_size(rays) == (beam.rows, len(beam.angles_rad), beam.detectors)
        types.add(rays["type"])
    assert types == {"cone", "cone_vec", "cyl_cone_vec"}


@pytest.mark.parametrize("kind", ["parallel", "fan", "cone"])
def test_single_precision_keeps_every_field(kind):
    rng = np.random.default_rng(3)
    for _ in range(50):
        beam = random_beam(rng, kind)
        if kind == "cone":  # The vectors hold only the difference of the source's z and the object's.
            beam = replace(beam, shift_cm=beam.shift_cm[:2])
        rays = astra.geom_2vec(beam.to_astra(0.1))
        back = from_astra(rays | {"Vectors": rays["Vectors"].astype(np.float32)}, 0.1)
        assert type(back) is type(beam)
        for name, value in vars(beam).items():
            found = getattr(back, name)
            assert np.shape(found) == np.shape(value) and np.any(found) == np.any(value), name
            if name == "angles_rad":
                found = found - 2 * np.pi * np.round((found[0] - value[0]) / (2 * np.pi))
            np.testing.assert_allclose(found, value, atol=1e-4, err_msg=name)


def test_dicts_that_astra_made():
    cone = astra.create_proj_geom("cone", 2, 3, 10, 30, ANGLES, 200, 120)
    beam = replace(CONE, row_pitch_cm=3 * 0.1)
    assert from_astra(cone, unit_cm=0.1) == beam and beam.to_astra(0.1).keys() == cone.keys()
    moved = from_astra(astra.geom_postalignment(cone, [2, -1]), unit_cm=0.1)
    assert (moved.offset_cm, moved.row_offset_cm) == pytest.approx((0.4, -0.3))
    assert from_astra(astra.create_vol_geom(8), 0.5) == ImageGrid(8, 4)
    volume = astra.create_vol_geom(8, 8, 6, -1, 3, -4, 0, 1, 4)
    grid = from_astra(volume)
    assert grid.to_astra() == volume and grid.shape == astra.geom_size(volume)
    np.testing.assert_allclose([*grid.centre_cm[:2], *grid.heights_cm[[0, -1]]], [1, -2, 1.25, 3.75])
    assert grid.take_slices(2, 4).to_astra()["option"]["WindowMinZ"] == 2


@pytest.mark.parametrize("as_vectors", [False, True])
def test_other_ways_to_state_the_same_lines(as_vectors):
    grid, image = ImageGrid(16, 5), np.random.default_rng(4).random((16, 16))
    rays = astra.create_proj_geom("fanflat", 0.1, 40, ANGLES, 20, -8)
    cases = [astra.geom_2vec(rays) if as_vectors else rays]
    if as_vectors:
        oblique = astra.geom_2vec(astra.create_proj_geom("parallel", 0.2, 40, ANGLES))
        oblique["Vectors"][:, 2:] += np.tile(oblique["Vectors"][:, :2], 2) * [3, 3, 0.1, 0.1]
        oblique["Vectors"][:, :2] *= -2
        cases.append(oblique)
    for rays in cases:
        theirs = projected_by_astra(image, grid.to_astra(), astra.geom_2vec(rays))
        np.testing.assert_allclose(Projector(grid, from_astra(rays))(image), theirs, atol=2e-3)


def changed(change, beam=CONE):
    """`change` alters the source, the middle, u and v, each as (views, 3 or 2)."""
    rays = astra.geom_2vec(beam.to_astra())
    size = 3 if isinstance(beam, ConeBeam) else 2
    parts = rays["Vectors"][:, :12].reshape(len(ANGLES), -1, size).swapaxes(0, 1)
    rays["Vectors"][:, :12] = np.hstack(change(*parts))
    return rays


def leaning(source, middle, u, v):
    cos, sin, towards = np.cos(0.5), np.sin(0.5), -source / 20
    beam = cos * towards + sin * v / 0.2
    return -20 * beam, 12 * beam, u, cos * v - 0.2 * sin * towards


WOBBLE = 1 + 0.01 * np.cos(3 * ANGLES)[:, None]
PARALLEL = ParallelBeam(ANGLES, 30, 0.2)


@pytest.mark.parametrize(
    ("rays", "reason"),
    [
        (changed(leaning), "leans by up to 28.6°.*laminography"),
        (changed(lambda *parts: [part[:, [0, 2, 1]] for part in parts]), "another axis"),
        (changed(lambda s, d, u, v: (s * WOBBLE, d, u, v)), "source's distance from the axis varies"),
        (changed(lambda s, d, u, v: (s, d * WOBBLE, u, v)), "distance from source to detector varies"),
        (changed(lambda s, d, u, v: (s, d, u * WOBBLE, v)), "width varies"),
        (changed(lambda s, d, u, v: (s, d, u, v * WOBBLE)), "height varies"),
        (changed(lambda s, d, u, v: (s + 3 * u, d + 3 * u, u, v)), "axis was moved aside.* 0.45 pixels"),
        (changed(lambda s, d, u, v: (s, d, -u, v)), "negate u"),
        (changed(lambda s, d, u, v: (s, d, u, -v)), "negate v"),
        (changed(lambda s, d, u, v: (s, d, v, u)), "swap u and v"),
        (changed(lambda s, d, u, v: (s, d, u, v + 0.1 * u)), "skewed"),
        (changed(lambda s, d, u, v: (s, d, u + (WOBBLE - 1) * v, v - (WOBBLE - 1) * u)), "tilt varies"),
        (changed(lambda s, d, u, v: (s, 2 * s, u, v)), "behind the source"),
        (changed(lambda s, d, u, v: (0 * s, d, u, v)), "on the axis"),
        (changed(lambda s, d, u, v: (s, d, 0 * u, v)), "edge or ray direction is 0"),
        (changed(lambda s, d, u, v: (s, 2 * d, u, v), replace(CONE, curved=True)), "curve around the source"),
        (changed(lambda s, d, u: (s, d + WOBBLE**9 * u, u), CONE.fan), "offset varies"),
        (changed(lambda s, d, u: (s, d + WOBBLE**9 * u, u), PARALLEL), "offset varies"),
        (changed(lambda s, d, u: (s, d, s), PARALLEL), "runs along the rays"),
        (changed(lambda s, d, u: (s, d, u * WOBBLE), PARALLEL), "spacing varies"),
        (astra.create_proj_geom("parallel3d", 1, 1, 4, 4, ANGLES), "no parallel beam with rows"),
        (astra.create_proj_geom("sparse_matrix", 1, 4, ANGLES, 1), "'sparse_matrix' is none"),
        ({"type": "cone", "ProjectionAngles": ANGLES}, "no key 'DistanceOriginSource'"),
        ({"type": "cone_vec", "Vectors": np.ones((12, 5))}, r"shape \(views, 12\)"),
        ({"type": "fanflat_vec", "Vectors": np.full((5, 6), np.nan)}, "Vectors holds 30 NaN"),
        (astra.create_vol_geom(8, 9), "square"),
        (astra.create_vol_geom(8, 8, 8, -1, 1, -1, 1, -2, 2), "equal edges"),
        (CONE, "one of ASTRA's dicts"),
    ],
)
def test_what_we_cannot_represent_is_refused_with_the_reason(rays, reason):
    with pytest.raises(InputError, match=reason):
        from_astra(rays)


def test_a_tolerance_accepts_the_nearest_beam():
    rays = changed(lambda s, d, u, v: (s + 3 * u, d + 3 * u, u, v))
    near, exact_chords = exact(from_astra(rays, tolerance=0.5)), traced(rays)
    assert np.linalg.norm(near - exact_chords) < 0.01 * np.linalg.norm(exact_chords)


def test_a_curved_fan_has_no_type():
    with pytest.raises(InputError, match="no fan beam with a curved detector"):
        replace(CONE.fan, curved=True).to_astra()


def test_astra_need_not_be_installed():
    code = "import sys; sys.modules['astra'] = None; from polyray.geometry import *; "
    code += "assert from_astra(ParallelBeam([0, 1], 4, 1, 2).to_astra()).offset_cm == 2"
    subprocess.run([sys.executable, "-c", code], check=True)
