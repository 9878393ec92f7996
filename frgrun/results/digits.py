"""A number with its uncertainty in the concise notation 0.628(6): only known digits show."""

import math
from collections.abc import Iterable
from typing import NamedTuple

MAX_DIGITS = 10
"""The most significant digits that are ever shown."""
_NO_DIGIT = 0.4
"""The relative error above which no digit of a value is known."""
_VANISHES = 1e-6
"""A value without a known digit is shown as 0 if its error is below this fraction of `size`."""
_OUTWEIGHS = 3.0
"""A last scale is shown apart if the whole uncertainty is this multiple of the solver's."""
NO_BAR = "no bar"
APART = (
    "Round brackets hold the solver's uncertainty in the last digits. Square ones hold what {} "
    "leaves open beyond that."
)
"""The legend for `Uncertain.apart`."""


class Uncertain(NamedTuple):
    """A result with two absolute errors: the `whole`, and the `solver`'s part of it. The rest is
    what the approximation and the last scale leave open. `size` is as in `bracketed`."""

    value: float
    whole: float
    solver: float
    size: float = 1.0

    def together(self) -> str:
        return bracketed(self.value, self.whole, self.size)

    def apart(self) -> str:
        """As in 79.690(4) [+- 35], or 79.690(4) [no bar]."""
        digits, rest = bracketed(self.value, self.solver, self.size), self.whole - self.solver
        if "?" in digits or rest <= 1e-9 * self.solver:
            return self.together()
        return f"{digits} [{f'+- {rest:.2g}' if math.isfinite(rest) else NO_BAR}]"


def are_shown_apart(results: Iterable[Uncertain], stops_early: bool) -> bool:
    """Whether one bracket for both errors would hide what the solver knows of a run's `results`.

    That is so if one of them would have no digit. It is also so if the flow `stops_early` and that
    matters, since its results at that scale are then what was asked for.
    """
    return any(
        "?" in each.together() or (stops_early and each.whole > _OUTWEIGHS * each.solver)
        for each in results
        if each.apart() != each.together()
    )


def bracketed(value: float, error: float, size: float = 1.0) -> str:
    """As in 0.628(6) and 4.5(11)e-5: the bracket is the uncertainty of the last digits.

    `error` is absolute, and NaN if it has not been estimated. A value of which no digit is known is
    `?`. But if it is negligible beside `size`, the typical size of such values, it is 0 with a
    bound.
    """
    if math.isinf(error) or math.isnan(value):
        return "?"
    if math.isinf(value) or (error == 0 and value == round(value)):
        return f"{value:g}"
    if math.isnan(error):
        return f"{value:.3g}(?)"
    if error > _NO_DIGIT * abs(value):
        vanishes = value == 0 or error < _VANISHES * size
        return f"0 +- {_rounded_up(abs(value) + error):.1g}" if vanishes else "?"
    error = max(error, abs(value) * 10.0**-MAX_DIGITS)
    last = math.floor(math.log10(error / 2.5))
    leading = math.floor(math.log10(max(abs(value), error)))
    power = 0 if -4 <= leading < 6 else leading
    last = min(last, power)
    units = math.ceil(error / 10.0**last - 0.3)  # Rounded up, but for a small excess.
    return f"{value / 10.0**power:.{power - last}f}({units})" + f"e{power}" * bool(power)


def _rounded_up(number: float) -> float:
    """Rounded up to one significant digit."""
    unit = 10.0 ** math.floor(math.log10(number))
    return math.ceil(number / unit) * unit
