"""The file in which a calibrated description keeps what its calibration has left uncertain."""

import io
import zlib
from collections.abc import Sequence
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from polyray._common import InputError, Ints
from polyray.calibration import Calibration
from polyray.calibration._internal import Fitted, Parameters

_FIELDS = ("causes", "modes", "energies_kev", "mean", "covariance", "is_fitted", "references")


def covariance_file(known: Parameters, channels: Sequence[str], checksums: Sequence[Ints]) -> bytes:
    """`channels` are the names that the calibrated description gives them."""
    kept = known.of_the_scanner() if known.rough_scatter else known  # which is not stored
    arrays = {name: np.asarray(getattr(kept, name)) for name in _FIELDS}
    arrays |= {f"checksums_{index}": each for index, each in enumerate(checksums)}
    np.savez_compressed(content := io.BytesIO(), allow_pickle=False, channels=np.array(channels), **arrays)
    return content.getvalue()


def read_covariance(path: Path, channels: Sequence[str]) -> Calibration:
    """The description may have dropped channels, or put them in another order."""
    try:
        with np.load(path, allow_pickle=False) as file:
            names = file["channels"].tolist()
            if unknown := [name for name in channels if name not in names]:
                raise InputError(
                    f"covariance: '{path}' has no channel '{unknown[0]}', only {', '.join(names)}. "
                    "Calibrate again, or remove the key"
                )
            order = [names.index(name) for name in channels]
            causes, modes, *arrays, references = (file[name] for name in _FIELDS)
            known = Parameters(tuple(causes.tolist()), modes[:, order], *arrays, tuple(references.tolist()))  # type: ignore[call-arg]
            checksums = {
                name: file[f"checksums_{index}"] for name, index in zip(channels, order, strict=True)
            }
        known.require_sound()
    except InputError:
        raise
    except (OSError, KeyError, IndexError, ValueError, TypeError, EOFError, BadZipFile, zlib.error):
        raise InputError(
            f"covariance: '{path}' is not a file that `calibrate` wrote, or it is damaged. "
            "Calibrate again, or remove the key"
        ) from None
    return Calibration((Fitted("covariance", parameters=known),), checksums, is_stored=True)
