import numpy as np
import pytest
import xraylib
from pydantic import ValidationError

from polyray._common.errors import InputError
from polyray._config.physics import MaterialConfig
from polyray.io._physics.materials import defined_material
from polyray.physics import mass_attenuation, tube_spectrum
from polyray.physics._filters import optical_depth

# Hubbell and Seltzer, NIST table 4, in cm²/g.
ENERGIES = [10, 15, 20, 30, 40, 50, 60, 80, 100, 150]
WATER = [5.329, 1.673, 0.8096, 0.3756, 0.2683, 0.2269, 0.2059, 0.1837, 0.1707, 0.1505]
BONE = [28.51, 9.032, 4.001, 1.331, 0.6655, 0.4242, 0.3148, 0.2229, 0.1855, 0.1480]


def attenuation(material, energies=ENERGIES):
    return mass_attenuation(defined_material(MaterialConfig.model_validate(material)), energies)


def table(folder, text, **options):
    (folder / "mu.txt").write_text(text, encoding="utf-8")
    return {"file": folder / "mu.txt", **options}


@pytest.mark.parametrize(
    ("material", "nist"),
    [
        ("water", WATER),
        ("WATER", WATER),
        ("H2O", WATER),
        ({"compound": "Water, Liquid"}, WATER),
        ({"mass_fractions": {"H": 0.1119, "oxygen": 0.8881}}, WATER),
        ("Bone", BONE),
        (
            {"mass_fractions": {"bone": 0.25, "water": 0.75}},
            np.average([BONE, WATER], axis=0, weights=[1, 3]),
        ),
    ],
)
def test_within_a_thousandth_of_nist(material, nist):
    np.testing.assert_allclose(attenuation(material), nist, rtol=1e-3)


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        *[
            ("Iodine", "I"),
            ("gadolinium", "Gd"),
            ("AL", "Al"),
            ("aluminum", "Al"),
            ("iron", "Fe"),
            ("gold", "Au"),
        ],
        *[("tungsten", "W"), ("californium", "Cf"), ("CaCO3", "CaCO3"), ("CSI", "CsI"), ("pmma", "C5H8O2")],
    ],
)
def test_names(name, formula):
    np.testing.assert_allclose(
        attenuation(name), [xraylib.CS_Total_CP(formula, e) for e in ENERGIES], rtol=1e-3
    )


def test_every_nist_name_works_in_any_case():
    for name in xraylib.GetCompoundDataNISTList():
        assert attenuation(name.upper(), 60) == pytest.approx(xraylib.CS_Total_CP(name, 60))


def test_iodine_keeps_its_k_edge():
    np.testing.assert_allclose(attenuation("iodine", [33.16, 33.18]), [6.553, 35.82], rtol=3e-3)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("10,1000\n30,9\n30,90\n90,10", {}),
        ("90;10\n30;90\n30;9\n10;1000", {}),
        ("eV,mu (m2/kg)\n10000,100\n30000,0.9\n30000,9\n90000,1", {}),
        ("0.01 1000\n0.03 9\n0.03 90\n0.09 10", {"unit": "MeV"}),
        ("keV,a,b\n10,1,1000\n30,1,9\n30,1,90\n90,1,10", {"key": "b"}),
        (
            "____\n Energy  μ/ρ  μen/ρ\n (MeV)  (cm2/g)  (cm2/g)\n____\n"
            "   1.0E-02  1.0E+03  1\n   3.0E-02  9.0E+00  1\n"
            "53 K  3.0E-02  9.0E+01  1\n   9.0E-02  1.0E+01  1\n",
            {},
        ),
    ],
)
def test_tables_keep_edges_and_power_laws(tmp_path, text, options):
    material = table(tmp_path, text, **options)
    np.testing.assert_allclose(
        attenuation(material, [10, 29.9999, 30.0001, 60, 90]), [1000, 9, 90, 22.5, 10], 1e-4
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("20,1\n100,0.2", "covers 20 to 100 keV.*10 to 150"),
        ("1,1\n200,0", "must be positive"),
        ("1,1,2\n200,1,2", "`key`"),
        ("keV,mu (1/cm)\n1,1\n200,1", "linear attenuation"),
        ("10,1\n200000,1", "`unit`"),
    ],
)
def test_bad_tables_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"mu\.txt.*{message}"):
        attenuation(table(tmp_path, text))


@pytest.mark.parametrize("energy", [0, 900, np.nan])
def test_energies_outside_xraylib(energy):
    with pytest.raises(InputError, match=r"energies_kev.*(800 keV|NaN)"):
        attenuation("water", energy)


@pytest.mark.parametrize(
    ("material", "message"),
    [
        ("watre", "Did you mean 'water'"),
        ("H20", "Did you mean 'H2O'"),
        ("CU", "'Cu' for copper"),
        ("", "unknown material"),
        ("Fm", "unknown material"),
        ({}, "exactly one"),
        ({"compound": "water", "mass_fractions": {"H": 1}}, "exactly one"),
        ({"mass_fractions": {"H": 11.2, "O": 88.8}}, "percentages"),
        ({"mass_fractions": {"Xx": 1}}, "unknown material 'Xx'"),
        ({"compund": "water"}, "Did you mean 'compound'"),
    ],
)
def test_bad_materials_fail_at_validation(material, message):
    with pytest.raises(ValidationError, match=message):
        MaterialConfig.model_validate(material)


@pytest.mark.parametrize(
    ("name", "formula", "per_cell", "cell_cubic_angstrom"),
    [
        ("CdTe", "CdTe", 4, 6.482**3),
        ("CsI", "CsI", 1, 4.567**3),
        ("NaI", "NaI", 4, 6.473**3),
        ("GaAs", "GaAs", 4, 5.653**3),
        ("Si", "Si", 8, 5.431**3),
        ("hydroxyapatite", "Ca10(PO4)6(OH)2", 1, 9.418**2 * 6.884 * 3**0.5 / 2),
    ],
)
def test_densities_follow_from_the_lattice(name, formula, per_cell, cell_cubic_angstrom):
    grams = per_cell * xraylib.CompoundParser(formula)["molarMass"] / 6.02214e23
    per_cm = xraylib.CS_Total_CP(formula, 60) * grams / (cell_cubic_angstrom * 1e-24)
    assert optical_depth({name: 10}, np.array([60.0])) == pytest.approx(per_cm, rel=5e-3)


@pytest.mark.parametrize("name", ["CZT", "CdZnTe", "cadmium zinc telluride"])
def test_czt_is_that_of_xcist(name):
    per_gram = np.dot([0.429953, 0.027785, 0.542262], [xraylib.CS_Total(z, 60) for z in (48, 30, 52)])
    assert optical_depth({name: 10}, np.array([60.0])) == pytest.approx(5.78 * per_gram, rel=1e-3)


def test_a_tubes_filter_may_bring_its_density():
    bare, behind = (tube_spectrum(80, filters) for filters in ({}, {"CaCO3": {"mm": 2, "density": 2.7}}))
    expected = [np.exp(-xraylib.CS_Total_CP("CaCO3", e) * 0.54) for e in bare.energies_kev]
    np.testing.assert_allclose(behind.table / bare.table, [[expected]])
