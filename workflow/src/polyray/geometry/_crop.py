"""A part of a cone beam's rays."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from polyray._common import Ints


@dataclass(frozen=True, eq=False)
class Crop:
    """The same `rows` in each of some `views`, which are a slice or rising indices. By default, all rays."""

    views: slice | Ints = field(default_factory=lambda: slice(None))
    rows: slice = field(default_factory=lambda: slice(None))

    def of(self, values: Any) -> Any:
        """This part of None, or of anything that broadcasts to a cone beam's data."""
        if np.ndim(values) > 1 and values.shape[-2] > 1:
            values = values[..., self.rows, :]
        return values[self.views] if np.ndim(values) == 3 and len(values) > 1 else values
