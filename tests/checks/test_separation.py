import numpy as np
import pytest
from scipy.optimize import fsolve

import chords
from polyray.checks import check
from polyray.io import load_scan

PANEL = chords.KEV * -np.expm1(-0.18 * chords.mass_attenuation("CsI"))
SOFT, HARD = PANEL * chords.tube(50, al_mm=0.5), PANEL * chords.tube(90, al_mm=0, cu_mm=0.5)


def warned(radius_cm, *spectra, rows=None):
    shapes = chords.disc(0, 0, radius_cm, water=1), chords.disc(radius_cm / 2, 0, radius_cm / 5, iodine=0.02)
    description = chords.scan(
        shapes,
        (chords.CONE if rows else chords.FAN) | {"pitch_cm": radius_cm / 12},
        views=40,
        detectors=48,
        rows=rows,
        pixels=24,
        width_cm=2.4 * radius_cm,
        spectra=dict(zip("abc", spectra, strict=False)),
        materials=("water", "iodine"),
        seed=0,
    )
    return [each for each in check(load_scan(description)) if each.code == "inseparable"]


@pytest.mark.parametrize("rows", [None, 4])
def test_spectra_with_two_solutions_get_a_warning(rows):
    (finding,) = warned(1.4, SOFT, HARD, rows=rows)
    assert finding.level == "warning" and "water from iodine" in finding.message
    assert 0.1 < finding.values["transmission"] < 1


def test_those_spectra_do_have_two_solutions():
    attenuation = np.array([chords.mass_attenuation(name) for name in ("water", "iodine")])

    def logs(paths):
        return np.log(np.exp(-np.array(paths) @ attenuation) @ np.transpose([SOFT, HARD]))

    other = fsolve(lambda paths: logs(paths) - logs([2.8, 0]), [0.3, 0.04])
    assert logs(other) == pytest.approx(logs([2.8, 0]), abs=1e-8) and abs(other[0] - 2.8) > 0.5


def test_the_same_spectra_serve_for_an_object_thinner_than_that():
    assert not warned(0.05, SOFT, HARD)


def test_well_chosen_spectra_are_quiet():
    assert not warned(1.4, chords.tube(70), chords.tube(140, cu_mm=1.5))


def test_a_third_channel_helps_only_if_it_differs():
    assert warned(1.4, SOFT, HARD, PANEL * chords.tube(90.1, al_mm=0, cu_mm=0.5))
    assert not warned(1.4, SOFT, HARD, chords.tube(140, cu_mm=1.5))
