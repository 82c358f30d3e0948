from ._finding import Finding as Finding
from ._scan import Scan as Scan
