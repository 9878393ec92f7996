"""A number with its uncertainty in the concise notation 0.628(6): only known digits show."""

import math

MAX_DIGITS = 10
"""The most significant digits that are ever shown."""
MAY_VANISH = ("susceptibility_12",)
"""Results that are shown as 0 with a bound whenever no digit is known. Two fields need not mix."""
_NO_DIGIT = 0.4
"""The relative error above which no digit of a value is known."""
_VANISHES = 1e-6
"""A value without a known digit is shown as 0 if its error is below this fraction of `size`."""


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
