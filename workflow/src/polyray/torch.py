"""The forward model, the projector and FBP as PyTorch modules, with exact gradients."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from polyray._common import Floats, InputError, require_type, stack_of
from polyray.geometry._internal import from_the_middle
from polyray.operators import ForwardModel, Projector
from polyray.operators._internal import FbpWithAdjoint, on_stack

try:
    import torch
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("polyray.torch needs PyTorch: pip install torch", name="torch") from error

__all__ = ["as_module"]

Operator = Callable[[Floats], Floats]


def as_module(operator: ForwardModel | Projector) -> torch.nn.Module:
    """A module that takes tensors as the operator takes arrays. Any leading axes are a batch.

    A projector's module also has `adjoint(sinograms)` and `fbp(sinograms)`. The work is done on the CPU; the
    results have the device and the precision of the input.
    """
    if isinstance(operator, ForwardModel):
        return ModelModule(operator)
    require_type("operator", operator, Projector, "a ForwardModel or a Projector")
    return ProjectorModule(operator)


class ModelModule(torch.nn.Module):
    def __init__(self, model: ForwardModel) -> None:
        super().__init__()
        self.model = model

    def forward(self, basis: torch.Tensor) -> tuple[torch.Tensor, ...]:
        """K(f): each channel's log-transmission."""
        return _Model.apply(_checked("basis", basis), self.model)


class ProjectorModule(torch.nn.Module):
    def __init__(self, projector: Projector) -> None:
        super().__init__()
        self.projector = projector

    def forward(self, images: torch.Tensor) -> torch.Tensor:
        return _Linear.apply(_checked("images", images), self.projector, self.projector.adjoint)

    def adjoint(self, sinograms: torch.Tensor) -> torch.Tensor:
        return _Linear.apply(_checked("sinograms", sinograms), self.projector.adjoint, self.projector)

    def fbp(self, sinograms: torch.Tensor) -> torch.Tensor:
        rays, pixels = self.projector.geometry.shape, self.projector.grid.shape

        # In double precision, since FDK takes shortcuts in single.
        def inverse(given: Floats) -> Floats:
            return on_stack(self._fbp, "sinograms", np.asarray(given, float), rays, pixels)

        def adjoint(given: Floats) -> Floats:
            return on_stack(self._fbp.adjoint, "images", np.asarray(given, float), pixels, rays)

        return _Linear.apply(_checked("sinograms", sinograms), inverse, adjoint)

    @cached_property
    def _fbp(self) -> FbpWithAdjoint:
        return FbpWithAdjoint(*from_the_middle(self.projector.grid, self.projector.geometry))


class _Linear(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, given: torch.Tensor, operator: Operator, adjoint: Operator) -> torch.Tensor:
        context.reversed = adjoint, operator
        return _like(given, operator(_array(given)))

    @staticmethod
    def backward(context: Any, gradient: torch.Tensor) -> tuple[torch.Tensor, None, None]:
        return _Linear.apply(gradient, *context.reversed), None, None


class _Model(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, basis: torch.Tensor, model: ForwardModel) -> tuple[torch.Tensor, ...]:
        context.model = model
        context.save_for_backward(basis)
        batch, leading = stack_of("basis", _array(basis), model.image_shape, keep_single=True)
        data = [model(each) for each in batch]
        return tuple(
            _like(basis, np.reshape([each[index] for each in data], (*leading, *channel.geometry.shape)))
            for index, channel in enumerate(model.channels)
        )

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, *gradients: torch.Tensor) -> tuple[torch.Tensor, None]:
        model, (basis,) = context.model, context.saved_tensors
        images, weights = _array(basis), [_array(each) for each in gradients]
        batch = np.ndindex(images.shape[: -len(model.image_shape)])
        slopes = [model.vjp(images[index], [each[index] for each in weights]) for index in batch]
        return _like(basis, np.reshape(slopes, images.shape)), None


def _checked(name: str, given: Any) -> torch.Tensor:
    if not (isinstance(given, torch.Tensor) and given.is_floating_point()):
        raise InputError(
            f"{name} must be a floating-point tensor, not {getattr(given, 'dtype', type(given))}"
        )
    return given


def _array(tensor: torch.Tensor) -> Floats:
    return (tensor if tensor.dtype == torch.float64 else tensor.float()).numpy(force=True)


def _like(tensor: torch.Tensor, values: Floats) -> torch.Tensor:
    return torch.from_numpy(np.ascontiguousarray(values)).to(tensor.device, tensor.dtype)
