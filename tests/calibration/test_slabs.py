import csv

import numpy as np
import pytest
import xraylib

import chords
from polyray import InputError
from polyray.calibration import fit_slabs
from polyray.physics import Spectrum, tube_spectrum

LAYERS = {"Al": ("Al", 2.699), "PMMA": ("C5H8O2", 1.19), "water": ("water", 1.0), "Cu": ("Cu", 8.96)}
PLAN = [("Al", mm) for mm in (1, 2, 4, 7, 10, 15, 20, 30, 40)] + [("PMMA", mm) for mm in range(10, 201, 20)]
STATED = Spectrum(chords.KEV, chords.tube(80))
# Another voltage and a copper filter are both outside the family that is fitted.
TRUE = chords.tube(83, al_mm=3.2, cu_mm=0.02)


def through(photons, material, mm, scatter=0.0):
    formula, density = LAYERS[material]
    primary = np.average(np.exp(-chords.mass_attenuation(formula) * density * mm / 10), weights=photons)
    return (1 - scatter) * primary + scatter


def slabs(photons, plan=PLAN, scatter=0.0, noise=0.001, seed=0):
    rng = np.random.default_rng(seed)
    return [(*slab, through(photons, *slab, scatter) * (1 + noise * rng.normal())) for slab in plan]


@pytest.mark.parametrize("scatter", [0.0, 0.02])
def test_a_wrong_tube_predicts_a_material_that_was_not_measured(scatter):
    fit = fit_slabs(STATED, slabs(TRUE, scatter=scatter))
    assert fit.scatter == pytest.approx(scatter, rel=0.01)
    assert fit.spectrum.table.min() >= 0 and not fit.spectrum.photons[chords.KEV >= 80].any()
    for slab in [("water", 30), ("water", 150), ("Cu", 0.5)]:
        assert fit.transmission(*slab) == pytest.approx(through(TRUE, *slab, scatter), rel=0.004)
    assert fit.transmission("Al", [0, 3]) == pytest.approx([1, through(TRUE, "Al", 3, scatter)], rel=0.002)


@pytest.mark.parametrize("seed", range(3))
def test_a_right_spectrum_is_kept(seed):
    fit = fit_slabs(STATED, slabs(STATED.photons, noise=0.003, seed=seed))
    assert fit.spectrum.photons == pytest.approx(STATED.photons)
    assert fit.scatter == 0 and "is kept" in fit.notes[0]


def test_thin_slabs_cannot_identify_scatter():
    fit = fit_slabs(STATED, slabs(TRUE, [("Al", 1), ("Al", 2)], scatter=0.01))
    assert fit.scatter == 0 and "cannot identify scatter" in fit.notes[1]
    assert fit.transmission("Al", 1.5) == pytest.approx(through(TRUE, "Al", 1.5, 0.01), rel=0.003)


def test_one_mistyped_slab_is_named_and_counts_little():
    rows = slabs(TRUE)
    rows[4] = ("Al", 10, 0.9 * rows[4][2])
    fit = fit_slabs(STATED, rows)
    assert "10 mm of Al" in fit.notes[2]
    assert fit.transmission("Al", 10) == pytest.approx(through(TRUE, "Al", 10), rel=0.003)


def test_a_bow_tie_stays_as_stated():
    bowtie = np.exp(-np.outer([3, 1, 0, 1, 3], chords.mass_attenuation("Al")))
    fit = fit_slabs(Spectrum(chords.KEV, chords.tube(80) * bowtie), slabs(TRUE))
    assert fit.spectrum.photons == pytest.approx(fit_slabs(STATED, slabs(TRUE)).spectrum.photons * bowtie)


def test_a_single_line_cannot_change():
    fit = fit_slabs(Spectrum([60.0], [1.0]), [("Al", 10, np.exp(-2.699 * xraylib.CS_Total(13, 60.0)))])
    assert fit.spectrum.photons == pytest.approx([1.0]) and fit.misfit < 1e-3


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([], "no slab"),
        ([("Al", 0, 1.0)], "no slab"),
        ([("Al", 2)], r"slabs\[0\]: expected"),
        ([("Al", 2, 0.5), ("Al", 4, 43)], r"slabs\[1\].*transmission is 43"),
        ([("Al", 2, 0)], "transmission is 0"),
        ([("Al", 2, np.nan)], "finite"),
        ([("Al", -2, 0.5)], "negative"),
        ([("Al", 0, 0.5)], "0 mm"),
        ([("Unobtainium", 2, 0.5)], "Unobtainium"),
        ([("Al", 2, 0.3), ("Al", 4, 0.6)], "mistyped"),
        ([("Pb", 20, 0.9), ("Pb", 40, 0.8), ("Al", 1, 0.01)], "in mm"),
    ],
)
def test_bad_slabs_are_refused(rows, message):
    with pytest.raises(InputError, match=message):
        fit_slabs(STATED, rows)


@pytest.mark.parametrize(("channel", "kvp"), [("low", 60), ("high", 140)])
def test_measured_slabs_predict_the_thicknesses_between(samples, channel, kvp):
    with (samples / "slabs" / "aluminium.csv").open(newline="") as file:
        rows = [(row[1], float(row[2]), float(row[3])) for row in csv.reader(file) if row[0] == channel]
    fit = fit_slabs(tube_spectrum(kvp, {"Al": 1.0}), rows[::2])
    errors = [np.log(fit.transmission(material, mm) / measured) for material, mm, measured in rows[1::2]]
    assert np.sqrt(np.mean(np.square(errors))) < 0.01
    assert 0.01 < fit.scatter < 0.03


def through_stack(photons, layers_mm):
    depths = [chords.mass_attenuation(LAYERS[m][0]) * LAYERS[m][1] * mm / 10 for m, mm in layers_mm.items()]
    return np.average(np.exp(-np.sum(depths, axis=0)), weights=photons)


def test_a_crossed_wedge_predicts_other_materials():
    stacks = [{"Al": al, "PMMA": pmma} for al in (0, 3, 10, 25) for pmma in (0, 30, 80, 160)]
    fit = fit_slabs(STATED, [(stack, through_stack(TRUE, stack)) for stack in stacks])
    assert fit.transmission("water", 150) == pytest.approx(through(TRUE, "water", 150), rel=0.003)
    assert through(STATED.photons, "water", 150) != pytest.approx(through(TRUE, "water", 150), rel=0.05)


def test_a_stack_cannot_transmit_more_than_its_part():
    with pytest.raises(InputError, match=r"2 mm of Al and 9 mm of PMMA cannot .* if 2 mm of Al have"):
        fit_slabs(STATED, [("Al", 2, 0.5), ({"PMMA": 9, "Al": 2}, 0.7)])
