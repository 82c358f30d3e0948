"""An array in place of a file, so that both go through the same readers and checks."""

from pathlib import Path
from typing import Any, Self

import numpy as np


# Before Python 3.12, only the platform's own kind of Path can be a base class.
class NamedArray(type(Path())):  # type: ignore[misc]
    """A path that leads to no file. Messages show its name, and readers take its array."""

    array: np.ndarray

    @classmethod
    def holding(cls, array: np.ndarray, name: str, *, is_table: bool = False) -> Self:
        """With `is_table`, readers see it as a text table without headings."""
        path = cls(f"<array {name}>")
        path.array, path.is_table = array, is_table
        return path

    def __reduce__(self) -> tuple[Any, ...]:
        """A plain path is pickled and copied as its name alone."""
        return type(self), (str(self),), vars(self)

    def as_text(self) -> str:
        rows = self.array.astype(np.float64).reshape(len(self.array), -1).tolist()
        return "".join(",".join(map(repr, row)) + "\n" for row in rows)
