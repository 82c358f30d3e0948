import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from polyray._common.errors import InputError
from polyray._config.physics import SpectrumConfig
from polyray.io._physics.source import source_spectra


def load(folder, text, **options):
    (folder / "s.txt").write_text(text, encoding="utf-8")
    return source_spectra(SpectrumConfig(file=folder / "s.txt", **options))


def by_kev(spectra):
    return {int(e): n for e, n in zip(spectra.energies_kev, spectra.table[0, 0], strict=True) if n}


SPEKCALC = """**** COMMENT ****
**** INPUTS ****
kVp [kV] hvMIN [keV] Dhv [keV]
43  40  1
Nf P
0.68  0.33
**** CALCULATED SPECTRUM ****
Energy[keV]  N[keV cm^2 mAs]^-1 @ 1 meter
40  1
41  3.0e+0
42  2
43  0
"""


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("40,1\n41,3\n42,2", {}),
        ("42\t2\n40\t1\n41\t3", {}),
        ("Energie (keV);Anteil\n39,0;0\n40,0;1,0\n41,0;3,0\n42,0;2,0\n", {}),
        ("40000 1\n41000 3\n42000 2\n43000 -1", {}),
        ("E [MeV],N\n0.04,1\n0.041,3\n0.042,2", {}),
        ("E [keV],N\n40000,1\n41000,3\n42000,2", {"unit": "eV"}),
        ("photons,Energy (keV)\n1,40\n3,41\n2,42", {}),
        ("keV,low,high\n40,9,1\n41,9,3\n42,9,2", {"key": "High"}),
        (SPEKCALC, {}),
        ("# file type: exported_spectrum\n40;1;0\n41;3;2\n42;2;0\n", {}),
        ("3\n40,1\n41,3\n42,2\n", {}),
        ("\n3\n40,1\n41,3\n42,2\n7.0e+00", {}),
        ("39.5,1\n40.5,1\n40.5,3\n41.5,3\n41.5,2\n42.5,2", {}),
        ("39.75,0.5\n40.25,0.5\n40.75,1\n41.25,2\n41.75,1\n42.25,1", {}),
        ("keV,photons/keV\n39.75,1\n40.25,1\n40.75,2\n41.25,4\n41.75,2\n42.25,2", {}),
        ("1\n3\n2", {"energies_kev": {"start": 40}}),
    ],
)
def test_forms_of_one_spectrum(tmp_path, text, options):
    assert by_kev(load(tmp_path, text, **options)) == pytest.approx({40: 1, 41: 3, 42: 2})


def test_wide_bins_are_spread(tmp_path):
    assert by_kev(load(tmp_path, "40,4\n42,8")) == pytest.approx({39: 1, 40: 2, 41: 3, 42: 4, 43: 2})


def test_lines_stay_lines(tmp_path):
    assert by_kev(load(tmp_path, "60,5")) == {60: 5}
    assert by_kev(load(tmp_path, "40,1\n80.25,4", photons="lines")) == {40: 1, 80: 3, 81: 1}


def test_a_flat_density_on_uneven_bins_stays_flat(tmp_path):
    spectra = load(tmp_path, "keV,photons per keV\n20,2\n21,2\n25,2\n32,2\n33,2")
    assert by_kev(spectra) == pytest.approx(dict.fromkeys(range(20, 34), 2))


@given(st.lists(st.tuples(st.floats(0.1, 7), st.floats(0.01, 100)), min_size=1, max_size=20))
def test_rebinning_conserves_photons(tmp_path_factory, bins):
    steps, photons = np.transpose(bins)
    text = "\n".join(f"{e:.6f},{n:.17e}" for e, n in zip(20 + np.cumsum(steps), photons, strict=True))
    spectra = load(tmp_path_factory.mktemp("bins"), text, photons="per_bin")
    assert spectra.table.sum() == pytest.approx(photons.sum(), rel=1e-12)
    assert (np.diff(spectra.energies_kev) == 1).all()


def test_a_column_per_detector(tmp_path):
    assert load(tmp_path, "keV,0,1\n40,1,2\n41,3,4").table.tolist() == [[[1, 3], [2, 4]]]
    np.save(tmp_path / "s.npy", [[40, 1, 2], [41, 3, 4], [42, 5, 6]])
    assert source_spectra(SpectrumConfig(file=tmp_path / "s.npy")).table.tolist() == [[[1, 3, 5], [2, 4, 6]]]


def test_a_spectrum_per_ray(tmp_path):
    photons, energies = np.random.default_rng(0).random((3, 4, 5)), np.arange(30.0, 35)
    np.save(tmp_path / "s.npy", photons)
    savemat(tmp_path / "s.mat", {"s": photons, "e": energies * 1000})
    with h5py.File(tmp_path / "s.h5", "w") as file:
        file["s"], file["e"] = photons[..., ::-1], energies[::-1]
    for config in (
        SpectrumConfig(file=tmp_path / "s.npy", energies_kev={"start": 30}),
        SpectrumConfig(file=tmp_path / "s.mat", key="s", energies_key="e"),
        SpectrumConfig(file=tmp_path / "s.h5", key="s", energies_key="e"),
    ):
        spectra = source_spectra(config)
        np.testing.assert_array_equal(spectra.energies_kev, energies)
        np.testing.assert_allclose(spectra.table, photons)
    with pytest.raises(InputError, match="energies_kev"):
        source_spectra(SpectrumConfig(file=tmp_path / "s.npy"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("40,0\n41,0", "is empty"),
        ("5,1\n6,1", "no photons from 10 keV"),
        ("40,1,0\n41,1,0", "empty for detector 1"),
        ("40,1\n41,-2\n42,1", "-2 at energy 41"),
        ("40,1\n40,2\n41,1", "40 keV more than once"),
        ("40,1\n41,1\n45,1\n46,1", "unevenly spaced"),
        ("40,1\n80,1", "far apart"),
        ("2000,1\n3000,1", "state their `unit`"),
        ("keV,N\n40000,1\n41000,1", "unit: eV"),
        ("1\n2\n3", "one column"),
        ("5\n40,1\n41,1\n", "announces 5 rows"),
    ],
)
def test_bad_spectra_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"s\.txt.*{message}"):
        load(tmp_path, text)


def test_awkward_samples_are_one_spectrum(samples):
    expected = np.loadtxt(samples / "awkward/spectrum_clean.csv", delimiter=",", skiprows=1)[:-1]
    paths = list((samples / "awkward").glob("spectrum_*"))
    assert len(paths) == 5
    for path in paths:
        spectra = source_spectra(SpectrumConfig(file=path))
        np.testing.assert_array_equal(spectra.energies_kev, expected[:, 0])
        np.testing.assert_allclose(spectra.dense()[0, 0], expected[:, 1], rtol=2e-6)


@pytest.mark.parametrize(
    "name", ["tungsten_tar7.0_80_filt", "tungsten_tar7.0_140_filt", "xcist_kVp80_tar7_bin1"]
)
def test_xcist_samples_keep_their_photons(samples, name):
    path = samples / f"xcist/{name}.dat"
    energies, photons = np.loadtxt([row for row in path.read_text().split() if "," in row], delimiter=",").T
    spectra = source_spectra(SpectrumConfig(file=path))
    assert spectra.table.sum() == pytest.approx(photons[energies > 9.5].sum())
    assert spectra.dense()[0, 0] @ spectra.energies_kev == pytest.approx(
        np.average(energies, weights=photons), 1e-3
    )


def by_channel(heading, count=256):
    return (
        heading
        + "\n"
        + "".join(f"{n},{ {84: 1, 86: 3, 88: 2}.get(n - n % 2, 0) / 2 }\n" for n in range(count))
    )


@pytest.mark.parametrize(
    ("heading", "count"), [("Channel,Counts", 200), ("Kanal Nr.,Impulse", 100), ("ch,N", 100), ("", 256)]
)
def test_analyser_channels_need_their_calibration(tmp_path, heading, count):
    text = by_channel(heading, count)
    with pytest.raises(InputError, match=r"s\.txt.*channel numbers.*energies_kev"):
        load(tmp_path, text)
    calibrated = load(tmp_path, text, energies_kev={"start": -2.25, "step": 0.5})
    assert by_kev(calibrated) == pytest.approx({40: 1, 41: 3, 42: 2})
    assert min(by_kev(load(tmp_path, text, unit="keV"))) == 84


@pytest.mark.parametrize(
    "text",
    [
        "Channel,Energy (keV),Counts\n100,40,1\n101,41,3\n102,42,2",
        "bin,counts\n40,1\n41,3\n42,2",
        '"","energy","photons"\n"1",40,1\n"2",41,3\n"3",42,2\n',
    ],
)
def test_numbered_rows_beside_energies(tmp_path, text):
    spectrum = load(tmp_path, text)
    assert spectrum.table.shape[:2] == (1, 1)
    assert by_kev(spectrum) == pytest.approx({40: 1, 41: 3, 42: 2})
