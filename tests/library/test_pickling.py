"""Every public object survives pickling, as process pools and notebooks need."""

import pickle
from importlib import import_module

import numpy as np
import pytest

import chords
import polyray
from polyray.calibration import calibrate, fit_slabs
from polyray.checks import check
from polyray.geometry import ConeBeam, FanBeam, ImageGrid, ParallelBeam
from polyray.io import load_scan
from polyray.operators import Channel, Glare, Projector, ScatterField
from polyray.physics import Detection, Detector, Spectrum
from polyray.solvers import solve

PACKAGES = ("calibration", "checks", "geometry", "io", "operators", "phantoms", "physics", "scan", "solvers")
ANGLES, SOURCE = np.arange(9.0), {"source_to_axis_cm": 20, "source_to_detector_cm": 30}
PROJECTORS = [
    Projector(ImageGrid(8, 4), ParallelBeam(ANGLES, 12, 0.5)),
    Projector(ImageGrid(8, 4), FanBeam(ANGLES, 12, 0.7, curved=True, shift_cm=(0.1, 0), **SOURCE), "astra"),
    Projector(ImageGrid(8, 4, 3), ConeBeam(ANGLES, 12, 0.7, rows=5, tilt_rad=0.1, **SOURCE)),
]


def copied(value):
    return pickle.loads(pickle.dumps(value))


def public():
    modules = polyray, *(import_module(f"polyray.{name}") for name in PACKAGES)
    return [getattr(module, name) for module in modules for name in module.__all__]


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    """With a material from a file, which the model holds as a function."""
    table = tmp_path_factory.mktemp("tables") / "bone.csv"
    np.savetxt(table, np.column_stack([chords.KEV, chords.mass_attenuation("bone")]), delimiter=",")
    rays = chords.FAN | {"pitch_cm": 0.48}
    description = chords.scan(geometry=rays, views=60, detectors=64, pixels=24, true={"offset_cm": 1})
    return load_scan(description | {"materials": {"water": "water", "bone": {"file": table}}})


def test_functions_and_classes():
    assert copied(public()) == public()


@pytest.mark.parametrize("projector", PROJECTORS)
def test_a_projector_and_its_linear_operator_give_the_same_numbers(projector):
    image = np.random.default_rng(0).random(projector.grid.shape)
    rays, operator = projector(image), copied(projector.as_linear_operator())
    np.testing.assert_array_equal(copied(projector)(image), rays)
    np.testing.assert_array_equal(operator @ image.ravel(), rays.ravel())
    np.testing.assert_array_equal(operator.T @ rays.ravel(), projector.adjoint(rays).ravel())


def test_a_scan_and_its_calibration_give_the_same_images(scan):
    calibration = calibrate(scan, geometry=True, rings=True)
    own, other = (
        polyray.reconstruct(each, method="raywise", iterations=2).basis
        for each in (calibration.apply(scan), copied(copied(calibration).apply(copied(scan))))
    )
    np.testing.assert_array_equal(other, own)


def test_an_instance_of_every_public_class(scan):
    problems = []

    def solver(problem):
        problems.append(problem)
        yield np.zeros(problem.model.image_shape)

    spectrum, beam = Spectrum(chords.KEV, chords.tube(80)), PROJECTORS[0].geometry
    field, glare = ScatterField(np.full(beam.shape, 0.01), ANGLES, beam.positions_cm), Glare(0.02, 1.0)
    instances = [
        *(each for projector in PROJECTORS for each in (projector, projector.grid, projector.geometry)),
        *(spectrum, field, glare, Channel(beam, spectrum, object_scatter=field, glare=glare)),
        *(Detector(), *Detection.of(Detector(), spectrum), fit_slabs(spectrum, [("water", 10, 0.76)])),
        *(scan, scan.model, *check(scan), calibrate(scan, geometry=True), polyray.InputError("why")),
        *(solve(scan.model, scan.data, solver), *problems, polyray.reconstruct(scan, iterations=1)),
    ]
    found = {type(copied(each)) for each in instances}
    assert not {each for each in public() if isinstance(each, type)} - found, "add an instance of these above"
