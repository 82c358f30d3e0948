import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from polyray import InputError
from polyray._config.physics import MaterialConfig
from polyray.io._formats.attenuation_files import read_attenuation

KEV, MU = np.array([10.0, 30, 30, 90]), np.array([1000.0, 9, 90, 10])


def read(folder, text, **options):
    (folder / "mu.txt").write_text(text, encoding="utf-8")
    return read_attenuation(MaterialConfig(file=folder / "mu.txt", **options))


def listed(heading, factor=1):
    return heading + "\n" + "".join(f"{e:g},{factor * mu:g}\n" for e, mu in zip(KEV, MU, strict=True))


@pytest.mark.parametrize(
    ("heading", "factor", "density"),
    [
        ("keV,mu/rho (cm2/g)", 1, None),
        ("keV,mu/rho (cm²/g)", 1, 2),
        ("keV,mu/rho (mm2/g)", 100, None),
        ("keV,mu/rho [mm^2 g^-1]", 100, None),
        ("keV,μ/ρ (m²·kg⁻¹)", 0.1, None),
        ("keV,mac_cm2_per_mg", 1e-3, None),
        ("keV,mu (cm**2/kg)", 1e3, None),
        ('"Energy..keV.","mu.rho..mm2.g."', 100, None),
        ("E,mu\nkeV,mm2/g", 100, None),
        ("# in mm2/g, density 1.9 g/cm3\nkeV,mu", 100, None),
        ("# Barnes et al., density 1.9 g/cm3, 0.2/cm at 60 keV\nkeV,mu/rho", 1, None),
        ("keV,mu (1/m)", 200, 2),
        ("keV,mu (1/cm)", 2, 2),
        ("keV,mu [mm^-1]", 0.2, 2),
        ("keV,mu_per_mm", 0.2, 2),
        ("keV,mu..1.m.", 200, 2),
    ],
)
def test_units_are_converted(tmp_path, heading, factor, density):
    assert_allclose(read(tmp_path, listed(heading, factor), density=density), [KEV, MU])


@pytest.mark.parametrize(
    ("heading", "message"),
    [
        ("mu (1/m)", r"linear attenuation.*1/m.*`density`"),
        ("mu (m⁻¹)", "linear attenuation"),
        ("mu /µm", "linear attenuation"),
        ("Linear attenuation", "add its unit"),
        ("sigma (barns/atom)", "barns/atom"),
        ("sigma (cm2/atom)", "cm2/atom"),
        ("Atten Length (microns)", "Atten Length"),
        ("mu_en/rho (cm2/g)", "energy absorption"),
        ("μen/ρ", "energy absorption"),
        ("Tot. wo/ Coherent", "without coherent"),
    ],
)
def test_other_quantities_are_refused(tmp_path, heading, message):
    with pytest.raises(InputError, match=rf"mu\.txt.*{message}"):
        read(tmp_path, listed(f"Energy (keV),{heading}"))


def test_the_total_is_taken_wherever_it_stands(tmp_path):
    rows = "".join(f"{e},1,{mu}\n" for e, mu in zip(KEV, MU, strict=True))
    assert_allclose(read(tmp_path, "keV,mu_en/rho,mu/rho\n" + rows), [KEV, MU])
    assert_allclose(read(tmp_path, "keV,mu (1/cm),mu\n" + rows, key="mu"), [KEV, MU])


XCOM = [
    ["Photon", "Coherent", "Incoher.", "Photoel.", "Nuclear", "Electron", "Tot. w/", "Tot. wo/"],
    ["Energy", "Scatter.", "Scatter.", "Absorb.", "Pr. Prd.", "Pr. Prd.", "Coherent", "Coherent"],
    *(
        [f"{value:.3E}" for value in (e / 1000, 0.5, 0.1, mu - 0.6, 0, 0, mu, mu - 0.5)]
        for e, mu in zip(KEV, MU, strict=True)
    ),
]


def xcom(rows, mark=" ", columns=range(8)):
    lines = ["".join(f"{row[column]:8}{mark}" for column in columns) for row in rows]
    return "\n".join([*lines[:2], "", *lines[2:]])


@pytest.mark.parametrize("mark", " \t|,")
@pytest.mark.parametrize("columns", [range(8), (0, 6), (0, 6, 7), (0, 1, 2, 3, 6)])
def test_xcom_gives_the_total_with_coherent_scattering(tmp_path, mark, columns):
    assert_allclose(read(tmp_path, xcom(XCOM, mark, columns)), [KEV, MU])


def test_xcom_as_its_program_prints_it(tmp_path):
    heading = (
        " Constituents (Atomic Number:Fraction by Weight)\n 53:1.00000\n"
        "  PHOTON   SCATTERING   PHOTO-   PAIR PRODUCTION   TOTAL ATTENUATION\n"
        "  ENERGY  COHERENT  INCOHER.  ELECTRIC  IN  IN  WITH  WITHOUT\n"
        "  ABSORPTION  NUCLEAR  ELECTRON  COHERENT  COHERENT\n  FIELD  FIELD  SCATT.  SCATT.\n"
        "  (MeV)" + 5 * " (b/atom)" + 2 * " (cm2/g)" + "\n"
    )
    rows = [" ".join(["53 K" if index == 2 else "    ", *row]) for index, row in enumerate(XCOM[2:])]
    assert_allclose(read(tmp_path, heading + "\n".join(rows)), [KEV, MU])


def test_xcom_without_the_total_or_in_barns(tmp_path):
    with pytest.raises(InputError, match="without coherent"):
        read(tmp_path, xcom(XCOM, columns=(0, 7)))
    assert_allclose(read(tmp_path, xcom(XCOM), key="Tot. wo/ Coherent")[1], MU - 0.5)
    carbon = ["1.000E+00", "0", "1.267E+00", "0", "0", "0", "1.268E+00", "1.267E+00"]
    with pytest.raises(InputError, match="barns"):
        read(tmp_path, xcom([*XCOM, carbon], columns=(0, 6)))


def test_arrays(tmp_path):
    np.save(tmp_path / "columns.npy", np.column_stack([KEV, MU]))
    np.save(tmp_path / "rows.npy", [KEV / 1000, MU])
    savemat(
        tmp_path / "a.mat", {"both": np.column_stack([KEV, MU]), "E_eV": 1000 * KEV, "mu_mm2_g": 100 * MU}
    )
    for name, options in (
        ("columns.npy", {}),
        ("rows.npy", {"unit": "MeV"}),
        ("a.mat", {"key": "both"}),
        ("a.mat", {"key": "mu_mm2_g", "energies_key": "E_eV"}),
    ):
        assert_allclose(read_attenuation(MaterialConfig(file=tmp_path / name, **options)), [KEV, MU])
    np.save(tmp_path / "bare.npy", MU)
    bare = MaterialConfig(file=tmp_path / "bare.npy", energies_kev={"start": 20, "step": 5})
    assert_allclose(read_attenuation(bare), [[20, 25, 30, 35], MU])
    with pytest.raises(InputError, match="energies_kev"):
        read_attenuation(MaterialConfig(file=tmp_path / "bare.npy"))
