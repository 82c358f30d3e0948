"""How close an image is to the truth, in the measures that papers report."""

import math

import numpy as np
from skimage.metrics import structural_similarity

from polyray._common import Floats

_SSIM_WINDOW = 7


def image_quality(image: Floats, truth: Floats) -> dict[str, float]:
    """RMSE, PSNR in dB and SSIM. The last two refer to the truth's range, so a uniform truth has neither."""
    image, truth = np.asarray(image, np.float64), np.asarray(truth, np.float64)
    span, psnr, ssim = float(np.ptp(truth)), math.nan, math.nan
    # The window is odd, and must fit into a thin volume.
    window = min(_SSIM_WINDOW, (min(truth.shape) - 1) // 2 * 2 + 1)
    # An exact image has an infinite PSNR, and a diverged one may overflow.
    with np.errstate(all="ignore"):
        rmse = np.sqrt(np.mean(np.square(image - truth)))
        if span > 0:
            psnr = 20 * np.log10(span / rmse)
        if span > 0 and window > 1:
            ssim = structural_similarity(truth, image, data_range=span, win_size=window)
    return {"rmse": float(rmse), "psnr": float(psnr), "ssim": float(ssim)}
