from ._channel import Channel as Channel
from ._model import ForwardModel as ForwardModel
from ._projector import Projector as Projector
from ._projector import fbp as fbp
from ._stages import Glare as Glare
from ._stages import ScatterField as ScatterField
from ._transport import object_scatter as object_scatter
