from ._missing import Missing as Missing
from ._missing import find_missing as find_missing
