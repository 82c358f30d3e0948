from .api import reconstruct as reconstruct
from .api import simulate as simulate
from .memory import Plan as Plan
from .memory import plan_memory as plan_memory
from .quick_look import preview_into as preview_into
from .result import Result as Result
from .run import reconstruct_into as reconstruct_into
