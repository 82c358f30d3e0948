"""Values that cannot be the transmissions they are declared as."""

import numpy as np

from polyray._common import Floats, InputError


def check_transmissions(values: Floats) -> None:
    sample = values[:: len(values) // 32 + 1]
    finite = sample[np.isfinite(sample)]
    if finite.size == 0:
        return
    typical, brightest = np.quantile(finite, [0.5, 0.99])
    if finite.sum() < 0:
        advice = "are mostly negative; for ln(I/I0), use `values: log_transmission`"
    elif np.nanmedian(sample[..., [0, -1]]) < 0.1 * np.nanmedian(sample[..., sample.shape[-1] // 2]):
        advice = (
            "are lowest at the detector's edges, where air gives 1; for -ln(I/I0), use `values: attenuation`"
        )
    elif typical > 1.25 or brightest > 2:
        advice = f"reach {brightest:.4g}; use `values: counts` with a `flat`, which is 100 for percentages"
    else:
        return
    raise InputError(f"the data are declared as transmission, I/I0, but {advice}")
