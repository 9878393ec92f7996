"""The window: the range of field values that a grid must cover for the results to be right."""

from frgrun.equations.base import FiniteVolumeEquation, Interacting, PotentialEquation
from frgrun.windows.finite_volume import FiniteVolumeWindow
from frgrun.windows.infinite_volume import InfiniteVolumeWindow

__all__ = ["edge_sources", "window"]


def window(
    equation: PotentialEquation | Interacting, drop: float | None = None
) -> tuple[float, float]:
    """Beyond it, fields weigh less than exp(-drop) in the results. The default is a safe one."""
    if isinstance(equation, Interacting):
        return equation.usual_fields()
    return _finder(equation).ends(drop)


def edge_sources(equation: PotentialEquation) -> tuple[float, float]:
    """Roughly U' at the two ends of the window, at the last scale."""
    return _finder(equation).edge_sources()


def _finder(equation: PotentialEquation) -> FiniteVolumeWindow | InfiniteVolumeWindow:
    """It is kept with the equation, as a cached property would be, since its work is often used.
    A higher order takes the window of the one before."""
    if "_window_finder" not in vars(equation) and (lower := equation.lower_order()):
        vars(equation)["_window_finder"] = _finder(lower)
    if "_window_finder" not in vars(equation):
        vars(equation)["_window_finder"] = (
            FiniteVolumeWindow(equation)
            if isinstance(equation, FiniteVolumeEquation)
            else InfiniteVolumeWindow(equation)
        )
    return vars(equation)["_window_finder"]
