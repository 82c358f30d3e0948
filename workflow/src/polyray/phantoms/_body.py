"""Finding the patient in a CT image."""

import numpy as np

from polyray._common import Floats, Mask

AIR_HU = -1000.0
_FOAM_HU, _LUNG_HU, _SOLID_HU = -960, -930, -500
# Fractions of the image's side. Couch shells, sheets and cables are thinner than twice _THIN.
_THIN = 0.01
_MARGIN = 0.02
# Arms and legs are at least this share of the largest part.
_SMALLEST_PART = 0.02
_SMALLEST_LUNG = 0.002


def body_mask(hu: Floats, spacing: tuple[float, float]) -> Mask:
    """The thick solid parts of the image, with their skin and all that they enclose."""
    from scipy import ndimage

    def distance_to(mask: Mask) -> Floats:
        return ndimage.distance_transform_edt(~mask, sampling=spacing)

    solid = hu > _SOLID_HU
    radius = max(_THIN * max(np.multiply(hu.shape, spacing)), max(spacing))
    cores, count = ndimage.label(distance_to(~solid) > radius)
    if count == 0:
        return np.zeros_like(solid)
    areas = np.bincount(cores.ravel())
    areas[0] = 0
    body = distance_to(areas[cores] >= _SMALLEST_PART * areas.max()) <= radius + 2 * max(spacing)

    # A lung behind a thin chest wall borders mostly on the body; the hollow of a couch does not.
    hollows, _ = ndimage.label(ndimage.binary_fill_holes(solid) & ~solid)
    linings = ndimage.grey_dilation(hollows, size=3) * solid
    size = hollows.max() + 1
    is_inside = 2 * np.bincount(linings[body], minlength=size) > np.bincount(linings.ravel(), minlength=size)
    is_inside[0] = False
    if (is_inside[hollows] & ~ndimage.binary_fill_holes(body)).any():
        body |= solid & (distance_to(is_inside[hollows]) <= 2 * radius)
    body = ndimage.binary_fill_holes(body | is_inside[hollows])

    # A lung cut open by the edge of the image or of the scan circle is not enclosed. Unlike a mattress, it is
    # thick, denser than foam, and borders mostly on the body except at the cut.
    scanned = _scanned(hu, spacing)
    near_cut = ~ndimage.binary_erosion(scanned, iterations=2)
    spongy = ~body & (ndimage.uniform_filter(np.maximum(hu, AIR_HU), 3) > _FOAM_HU)
    parts, count = ndimage.label(distance_to(~spongy) > radius) if (spongy & near_cut).any() else (body, 0)
    for part in range(1, count + 1):
        values = hu[parts == part]
        if values.size > _SMALLEST_LUNG * areas.max() and np.median(values) > _LUNG_HU:
            reach = distance_to(parts == part)
            lung = ndimage.binary_fill_holes(spongy & (reach <= radius + max(spacing)))
            rim = ndimage.binary_dilation(lung, iterations=2) & ~lung & ~near_cut
            if (lung & near_cut).any() and 2 * np.count_nonzero(rim & body) > np.count_nonzero(rim):
                body = ndimage.binary_fill_holes(body | (spongy & (reach <= 3 * radius)))
    return body


def _scanned(hu: Floats, spacing: tuple[float, float]) -> Mask:
    """The smallest centred circle with nothing but padding around it."""
    rows, columns = (
        (np.arange(side) - (side - 1) / 2) * step for side, step in zip(hu.shape, spacing, strict=True)
    )
    distance = np.hypot(rows[:, None], columns)
    return distance <= distance[hu > AIR_HU].max()


def bounding_box(body: Mask) -> tuple[tuple[slice, slice], int]:
    """The body's rows and columns, and the pixels of air to leave around them."""
    rows, columns = (slice(int(along.min()), int(along.max()) + 1) for along in np.nonzero(body))
    return (rows, columns), round(_MARGIN * max(body[rows, columns].shape))
