"""The volumes on which `raywise-tv` starts from a coarser grid, and saves time and memory where it can."""

from polyray.geometry import ImageGrid

# A smaller volume is solved quickly as it is, and halving it would leave too little of the object.
LARGE_PIXELS = 64
# From here on, edges are a small part of a step, and the coarse grids a small part of the time.
_FINE_PIXELS = 160
# Every second row and detector has weights, or every third or fourth if that leaves so many across the image.
_WEIGHTS_ACROSS = 128


def is_large(grid: ImageGrid) -> bool:
    return grid.slices is not None and grid.pixels >= LARGE_PIXELS


def is_fine(grid: ImageGrid) -> bool:
    return is_large(grid) and grid.pixels >= _FINE_PIXELS


def thinning_for(pixels: int) -> int:
    """Of the rays that have weights, in a volume so many voxels across."""
    return min(max(pixels // _WEIGHTS_ACROSS, 2), 4)
