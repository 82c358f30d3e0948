from ._beams import Geometry as Geometry
from ._cone import covered_slices as covered_slices
from ._coverage import margins_for_symmetry as margins_for_symmetry
from ._coverage import nearest_angles as nearest_angles
from ._coverage import quarter_turns as quarter_turns
from ._coverage import ray_weights as ray_weights
from ._regions import ball_mask as ball_mask
