"""The stopping rules that all solvers share."""

from polyray._common import Floats
from polyray.solvers._base import Stop
from polyray.solvers._metrics import History

# The empty image has RE_g = 1, and no run recovers from a value this high.
_HOPELESS_RE_G = 1e3
# A run has diverged if it ends still rising, this many times above its best RE_g and above rounding error.
_DRIFT_FACTOR = 10
_ROUNDING_RE_G = 1e-10


def early_stop(history: History, tolerance: float) -> Stop | None:
    iteration, re_g = history.latest["iteration"], history.latest["re_g"]
    if re_g > _HOPELESS_RE_G:
        return Stop("diverged", f"RE_g grew to {re_g:.1e} by iteration {iteration}.")
    if tolerance and sum(history.misfits) < tolerance:
        return Stop("converged", f"The residual fell below {tolerance:g} at iteration {iteration}.")
    return None


def divergence(re_g: Floats) -> Stop | None:
    """Test for divergence at the end of a run whose solver gave no status of its own."""
    is_rising = (re_g[-4:][1:] > 1.001 * re_g[-4:][:-1]).all()
    has_drifted = is_rising and re_g[-1] > max(_DRIFT_FACTOR * re_g.min(), _ROUNDING_RE_G)
    if has_drifted or re_g[-1] > max(1, re_g[0], 2 * re_g.min()):
        return Stop(
            "diverged",
            f"RE_g grew from {re_g.min():.1e} at iteration {re_g.argmin()} to {re_g[-1]:.1e} at the end.",
        )
    return None
