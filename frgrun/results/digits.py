"""Writing a number with the digits that are known, and no others."""

import math

_DIGITS = 10
"""The most that are ever shown."""
_NO_DIGIT, _VANISHES = 0.4, 1e-6
"""Above the first relative error no digit of a value is known. An uncertainty below the second
number, or that part of its column, shows instead that the value is 0."""


def bracketed(value: float, error: float, size: float = 1.0) -> str:
    """As in 0.628(6) and 4.5(11)e-5: the bracket is the uncertainty of the last digits.

    A value of which no digit is known is `?`. One that vanishes beside the `size` of its kind is 0,
    with a bound. An `error` that is NaN has not been estimated.
    """
    if math.isinf(error) or math.isnan(value):
        return "?"
    if math.isinf(value) or not (value or error):
        return f"{value:g}"
    if math.isnan(error):
        return f"{value:.3g}(?)"
    if error > _NO_DIGIT * abs(value):
        vanishes = value == 0 or error < _VANISHES * size
        return f"0 +- {_rounded_up(abs(value) + error):.1g}" if vanishes else "?"
    error = max(error, abs(value) * 10.0**-_DIGITS)
    last = math.floor(math.log10(error / 2.5))
    leading = math.floor(math.log10(max(abs(value), error)))
    power = 0 if -4 <= leading < 6 else leading
    last = min(last, power)
    units = math.ceil(error / 10.0**last - 0.3)  # Rounded up, but for a small excess.
    return f"{value / 10.0**power:.{power - last}f}({units})" + f"e{power}" * bool(power)


def _rounded_up(number: float) -> float:
    """To one digit."""
    unit = 10.0 ** math.floor(math.log10(number))
    return math.ceil(number / unit) * unit
