import numpy as np
import pytest
import tifffile

import chords
from polyray.calibration._faults import band_offsets, nonlinear_detectors
from polyray.calibration._rings import detector_gains
from polyray.geometry import FanBeam, ParallelBeam

COLUMNS = np.arange(128)
TUBE = (chords.disc(0, 0, 7, water=1), chords.disc(0, 0, 4, bone=1), chords.disc(0, 0, 3.3, bone=-1))


def scan(shapes, turn_deg=360):
    angles = np.arange(0, turn_deg, 2.0)
    rays = FanBeam(np.radians(angles), 128, 0.24, source_to_axis_cm=50, source_to_detector_cm=80)
    clean = chords.transmission(
        shapes, chords.tube(80, every_kev=10), chords.FAN | {"pitch_cm": 0.24}, angles, 128
    )
    return rays, np.log(np.random.default_rng(0).poisson(3e5 * clean) / 3e5)


@pytest.mark.parametrize("turn_deg", [360, 220])
@pytest.mark.parametrize(
    ("start", "width", "gain"), [(75, 6, 0.96), (40, 2, 1.03), (44, 14, 1.05), (3, 4, 0.9)]
)
def test_a_band_of_detectors_gets_its_gain(start, width, gain, turn_deg):
    rays, logs = scan(chords.BODY, turn_deg)
    gains = np.where((start <= COLUMNS) & (start + width > COLUMNS), gain, 1)
    assert detector_gains(rays, logs + np.log(gains)) == pytest.approx(gains, abs=0.004)


@pytest.mark.parametrize("turn_deg", [360, 220])
@pytest.mark.parametrize("shapes", [chords.BODY, TUBE])
def test_an_object_is_no_fault(shapes, turn_deg):
    rays, logs = scan(shapes, turn_deg)
    assert not band_offsets(rays, logs).any() and not nonlinear_detectors(rays, logs).any()


def test_lone_detectors_are_not_the_sides_of_a_band():
    rays, logs = scan(chords.BODY)
    for seed in range(20):
        rng = np.random.default_rng(seed)
        gains = 0.004 * rng.normal(size=128) + 0.05 * np.isin(COLUMNS, 8 * rng.choice(16, 6) + 3)
        assert not band_offsets(rays, logs + gains).any()


def test_a_response_that_bends_is_found_and_a_plain_gain_is_not():
    rays, logs = scan(chords.BODY)
    logs[:, 45] *= 1.2
    logs[:, 90] = np.log(np.exp(logs[:, 90]) + 0.02)
    logs[:, 70] += 0.2
    assert np.flatnonzero(nonlinear_detectors(rays, logs)).tolist() == [45, 90]


def test_the_measured_neutron_sinogram(samples):
    counts = tifffile.imread(samples / "rings/neutron.tif")
    rays = ParallelBeam(np.linspace(0, 2 * np.pi, 459), 503, 0.01, 0.061)
    logs = np.log(np.where(counts > 0, counts / 47_000, np.nan))
    # Detector 139 reads a quarter too little behind the densest rod.
    assert np.flatnonzero(nonlinear_detectors(rays, logs)).tolist() == [139, 314, 346]
