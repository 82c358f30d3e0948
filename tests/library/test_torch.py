import pickle
import re

import numpy as np
import pytest

import chords
from exact_scans import TUBES
from polyray import InputError
from polyray.geometry import ConeBeam, FanBeam, ImageGrid, ParallelBeam
from polyray.operators import Channel, ForwardModel, Glare, Projector, fbp
from polyray.physics import Spectrum
from workflow_project import ROOT

torch = pytest.importorskip("torch")
from polyray.torch import as_module  # noqa: E402

TURN, SOURCE = np.arange(8) * np.pi / 4, {"source_to_axis_cm": 9, "source_to_detector_cm": 14}
BEAMS = {
    "parallel": ParallelBeam(TURN / 2, 7, 0.7),
    "offset and shifted": ParallelBeam(TURN + 0.1, 6, 0.6, 0.9, shift_cm=(0.2, -0.1)),
    "fan": FanBeam(TURN, 7, 1.0, -1.2, **SOURCE),
    "curved short scan": FanBeam(TURN * 0.8, 7, 1.0, curved=True, **SOURCE),
    "cone": ConeBeam(TURN, 7, 1.0, 1.1, rows=3, shift_cm=(0.1, 0, 0.2), **SOURCE),
    "curved cone": ConeBeam(TURN, 7, 1.0, rows=4, curved=True, row_offset_cm=0.3, **SOURCE),
    "tilted cone": ConeBeam(TURN, 7, 1.0, rows=4, tilt_rad=0.1, **SOURCE),
}
beams = pytest.mark.parametrize("beam", BEAMS.values(), ids=BEAMS)


def grid_for(beam):
    return ImageGrid(5, 4, 3 if isinstance(beam, ConeBeam) else None)


def drawn(*shape):
    return torch.tensor(np.random.default_rng(0).random(shape), requires_grad=True)


def model_for(beam):
    low, high = (Spectrum(chords.KEV, tube) for tube in TUBES)
    channels = [Channel(beam, low, scatter=0.01), Channel(beam, high, glare=Glare(0.05, 1.0))]
    return ForwardModel(grid_for(beam), channels, ["water", "bone"])


@beams
def test_projector_and_fbp_are_the_librarys_and_pass_gradcheck(beam):
    projector = Projector(grid := grid_for(beam), beam)
    module = as_module(projector)
    for ours, theirs, shape in (
        (module, projector, grid.shape),
        (module.adjoint, projector.adjoint, beam.shape),
        (module.fbp, lambda values: fbp(grid, beam, values), beam.shape),
    ):
        batch = drawn(2, 1, *shape)
        np.testing.assert_allclose(ours(batch).detach(), theirs(batch.detach().numpy()), atol=1e-12)
        assert torch.autograd.gradcheck(ours, drawn(*shape), atol=1e-6, rtol=0)
        assert torch.autograd.gradcheck(ours, batch, fast_mode=True)
        assert torch.autograd.gradgradcheck(ours, batch, fast_mode=True)


@pytest.mark.parametrize("beam", [BEAMS["fan"], BEAMS["cone"]], ids=["slice", "volume"])
def test_the_model_is_the_librarys_and_passes_gradcheck(beam):
    module = as_module(model := model_for(beam))
    batch = drawn(2, *model.image_shape)
    np.testing.assert_array_equal(module(batch)[1][1].detach(), model(batch[1].detach().numpy())[1])
    assert torch.autograd.gradcheck(module, batch[0], atol=1e-6, rtol=0)
    assert torch.autograd.gradcheck(module, batch, fast_mode=True)


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
@pytest.mark.parametrize("batch", [0, 2])
def test_precision_and_empty_batches_pass_through_a_pickled_module(dtype, batch):
    model = model_for(beam := BEAMS["cone"])
    forward, projector = pickle.loads(
        pickle.dumps([as_module(model), as_module(Projector(model.grid, beam))])
    )
    basis = torch.ones(batch, *model.image_shape, dtype=dtype, requires_grad=True)
    images = projector.fbp(forward(basis)[0])
    images.sum().backward()
    assert (images.shape, images.dtype, basis.grad.dtype) == ((batch, 3, 5, 5), dtype, dtype)
    assert basis.grad.any() == bool(batch)


def test_mistakes_are_named():
    module = as_module(model_for(BEAMS["fan"]))
    for cause, mistake in {
        "ForwardModel or a Projector": lambda: as_module(fbp),
        "floating-point tensor": lambda: module(np.zeros((2, 5, 5))),
        "basis must": lambda: module(torch.zeros(5, 5)),
    }.items():
        with pytest.raises(InputError, match=cause):
            mistake()


def test_the_manuals_unrolled_algorithm_learns():
    page, names = (ROOT / "docs/how-to/pytorch.md").read_text(encoding="utf-8"), {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    before, after = (names[each].metrics["re_f"][-1] for each in ("plain", "learned"))
    assert after < 0.7 * before
    # `solve` with the learned parts is the network that was trained.
    unrolled = names["unrolled"]([torch.tensor(each[None]) for each in names["g"]])[0].detach()
    np.testing.assert_allclose(names["learned"].basis, unrolled, atol=1e-9)
