from ._beams import FanBeam as FanBeam
from ._beams import ParallelBeam as ParallelBeam
from ._cone import ConeBeam as ConeBeam
from ._from_astra import from_astra as from_astra
from ._grid import ImageGrid as ImageGrid
