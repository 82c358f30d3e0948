from ._calibrate import calibrate as calibrate
from ._calibration import Calibration as Calibration
from ._slabs import SlabFit as SlabFit
from ._slabs import fit_slabs as fit_slabs
