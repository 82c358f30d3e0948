import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from polyray._common.errors import InputError

DISC = {"material": "water", "density": 1, "radius_cm": 8}


def test_forbild_pixel_counts(build):
    density = build("forbild", pixels=512, scale_to_unit=False).basis.sum(axis=0)
    values, counts = np.unique(density, return_counts=True)
    assert values.tolist() == [0, 1.045, 1.0475, 1.05, 1.0525, 1.055, 1.06, 1.8]
    assert counts.tolist() == [125568, 8152, 198, 97249, 198, 637, 8120, 22022]
    assert density.mean() == pytest.approx(0.610218, abs=1e-6)


def test_forbild_equals_the_published_table(build, samples):
    phantom = build("forbild", pixels=300, scale_to_unit=False)
    points = phantom.grid.centres_cm - 1j * phantom.grid.centres_cm[:, None]
    expected = np.zeros(points.shape)
    for row in csv.DictReader((samples / "reference" / "forbild.csv").read_text().splitlines()):
        if row["group"] in ("base", "ear"):
            x, y, a, b, phi, density, _, *clips = (float(cell) for cell in list(row.values())[2:] if cell)
            offsets = points - complex(x, y)
            turned = offsets * np.exp(-1j * np.radians(phi))
            inside = np.hypot(turned.real / a, turned.imag / b) <= 1
            for distance, psi in zip(clips[::2], clips[1::2], strict=True):
                inside &= (offsets * np.exp(-1j * np.radians(psi))).real < distance
            expected += density * inside
    assert_allclose(phantom.basis.sum(axis=0), expected, atol=1e-12)


def test_forbild_of_the_paper(build):
    phantom = build("forbild", pixels=128, width_cm=10)
    water, bone = phantom.basis
    assert (water.max(), bone.max(), phantom.basis.min(), phantom.grid.width_cm) == (1, 1, 0, 10)
    assert not (water * bone).any()
    assert water[28, 64] == 0 < water[99, 64], "the sinus is on top"
    assert water[64, 100] == 0 < water[64, 27], "the ear is on the right"


def test_shepp_logan_mass_and_material_order(build):
    phantom = build("shepp-logan", pixels=512, width_cm=2, materials=["Bone", "water"])
    bone, water = phantom.basis
    assert (bone.max(), water[256, 256], water[166, 256]) == (2, 1.02, 1.03)
    assert phantom.basis.sum() * phantom.grid.pixel_cm**2 == pytest.approx(2.2018, rel=1e-3)


@given(st.floats(0.01, 6), st.floats(0.01, 6), st.floats(-180, 180), st.floats(-5, 5), st.integers(4, 40))
def test_an_ellipse_has_its_mass_at_any_size(build, a, b, angle, x, pixels):
    ellipse = DISC | {"radius_cm": [a, b], "angle_deg": angle, "centre_cm": [x, 1]}
    phantom = build("ellipses", pixels=pixels, ellipses=[ellipse])
    assert phantom.basis.sum() * phantom.grid.pixel_cm**2 == pytest.approx(np.pi * a * b, rel=1e-4)
    assert 0 <= phantom.basis.min() <= phantom.basis.max() <= 1


def test_ellipse_position_and_turn(build):
    ellipse = DISC | {"radius_cm": [3, 1], "angle_deg": 30, "centre_cm": [2, 5]}
    phantom = build("ellipses", ellipses=[ellipse])
    points = phantom.grid.centres_cm - 1j * phantom.grid.centres_cm[:, None]
    assert np.average(points, weights=phantom.basis[0]) == pytest.approx(2 + 5j, abs=1e-3)
    moment = np.average((points - 2 - 5j) ** 2, weights=phantom.basis[0])
    assert np.angle(moment, deg=True) / 2 == pytest.approx(30, abs=0.05)


@pytest.mark.parametrize(("replace", "water"), [(False, 1), (True, 0)])
def test_inserts_add_or_replace(build, replace, water):
    insert = {"material": "iodine", "density": 0.01, "radius_cm": 1, "replace": replace}
    phantom = build("ellipses", ellipses=[DISC, insert])
    assert phantom.materials == ("water", "iodine")
    assert_array_equal(phantom.basis[:, 64, [64, 80]], [[water, 1], [0.01, 0]])


def test_an_insert_is_not_scaled_to_unit(build):
    phantom = build("forbild", ellipses=[{"material": "iodine", "density": 0.01, "radius_cm": 1}])
    assert phantom.basis.max(axis=(1, 2)).tolist() == [1, 1, 0.01]


@pytest.mark.parametrize(
    ("change", "message"), [({"centre_cm": [50, 0]}, "outside"), ({"density": 0}, "air")]
)
def test_nothing_to_see(build, change, message):
    with pytest.raises(InputError, match=message):
        build("ellipses", ellipses=[DISC | change])


@pytest.mark.parametrize(
    "text",
    [
        "material,density,x_cm,y_cm,a_cm,b_cm,angle_deg,replace\nwater,1,0,0,8,,,\nbone,1.5,2,-1,3,1,30,true\n",
        "Material;Centre X (mm);Centre Y (mm);rx (mm);ry (mm);phi;Density (g/cm3);replace;remark\n"
        "water;0;0;80;80;0;1;no;body\nbone;20;-10;30;10;30;1,5;yes;rod\nTotal;20;-10;110;90;30;2,5\n",
    ],
)
def test_a_table_of_ellipses_is_their_list(build, tmp_path, text):
    (tmp_path / "e.csv").write_text(text)
    rod = {"material": "bone", "density": 1.5, "centre_cm": [2, -1], "radius_cm": [3, 1], "angle_deg": 30}
    expected = build("ellipses", pixels=24, ellipses=[DISC, rod | {"replace": True}]).basis
    assert_allclose(build(tmp_path / "e.csv", pixels=24).basis, expected, atol=1e-12)
    assert_allclose(
        build("ellipses", pixels=24, ellipses=str(tmp_path / "e.csv")).basis, expected, atol=1e-12
    )


def test_a_table_without_materials_adds_up_like_a_head(build, tmp_path):
    (tmp_path / "e.txt").write_text("x0 y0 a b phi rho\n0 0 9 9 0 2\n0 1 6 6 0 -0.95\n")
    water, bone = build(tmp_path / "e.txt", pixels=64).basis
    assert (water[32, 32], bone[32, 32], water[50, 32], bone[50, 32]) == (1.05, 0, 0, 2)


def test_the_published_table_gives_forbild(build, samples, tmp_path):
    heading, *rows = (samples / "reference" / "forbild.csv").read_text().splitlines()
    (tmp_path / "e.csv").write_text(
        "\n".join([heading, *(row for row in rows if row.split(",")[1] in ("base", "ear"))])
    )
    assert_array_equal(build(tmp_path / "e.csv").basis, build("forbild", scale_to_unit=False).basis)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,0,9,9,0,2", "line of headings"),
        ("material,density,a,angel\nwater,1,5,30", "unknown column 'angel'"),
        ("material,density,a,x\nwater,1,5,", "line 2.*nothing under 'x'"),
        ("density,a\n1,0", "line 2.*positive"),
        ("density,a\n1,5\n-2,1", "add up to between -1"),
    ],
)
def test_bad_tables_of_ellipses(build, tmp_path, text, message):
    (tmp_path / "e.csv").write_text(text)
    with pytest.raises(InputError, match=rf"e\.csv.*{message}"):
        build(tmp_path / "e.csv")
