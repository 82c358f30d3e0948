from ._attenuation import mass_attenuation as mass_attenuation
from ._detector import Detector as Detector
from ._filters import filtered as filtered
from ._scattering import Detection as Detection
from ._spectrum import Spectrum as Spectrum
from ._tube import tube_spectrum as tube_spectrum
