"""Anderson mixing for a fixed-point iteration f ← f + step(f)."""

import numpy as np

from polyray._common import Floats
from polyray.solvers._residual import dot, norm

_RIDGE = 1e-12


class Anderson:
    """Combines the last few iterates so that the same combination of their steps is shortest."""

    def __init__(self, memory: int) -> None:
        self._memory = memory
        self.forget()

    def forget(self) -> None:
        self._last: tuple[Floats, Floats] | None = None
        self._step_changes: list[Floats] = []
        self._target_changes: list[Floats] = []
        self._gram = np.zeros((0, 0))

    @property
    def is_mixing(self) -> bool:
        """Whether the last iterate was a mixture, rather than a plain step."""
        return bool(self._step_changes)

    def next(self, point: Floats, step: Floats) -> Floats:
        target = point + step
        if self._memory == 0:
            return target
        if self._last is not None:
            self._remember(step - self._last[0], target - self._last[1])
        self._last = step, target
        if not self._step_changes:
            return target
        overlaps = [dot(change, step) for change in self._step_changes]
        shares = np.linalg.solve(self._gram + _RIDGE * np.eye(len(overlaps)), overlaps)
        mixed = target.copy()
        for share, change in zip(shares.tolist(), self._target_changes, strict=True):
            mixed -= share * change
        return mixed

    def _remember(self, step_change: Floats, target_change: Floats) -> None:
        # Unit length, because the changes shrink by many orders of magnitude within the memory.
        length = norm(step_change)
        if not 0 < length < np.inf:
            return
        self._step_changes = [*self._step_changes, step_change / length][-self._memory :]
        self._target_changes = [*self._target_changes, target_change / length][-self._memory :]
        kept = len(self._step_changes) - 1
        gram = np.empty((kept + 1, kept + 1))
        gram[:kept, :kept] = self._gram[len(self._gram) - kept :, len(self._gram) - kept :]
        gram[kept] = gram[:, kept] = [dot(change, self._step_changes[-1]) for change in self._step_changes]
        self._gram = gram
