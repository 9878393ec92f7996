"""Explaining an exception from a user's formula: where it was raised, and the usual remedy."""

import re
import sysconfig
import traceback
from pathlib import Path

import frgrun

_REMEDIES = {
    "^TracerBoolConversionError": "JAX traces it, so write jax.numpy.where in place of "
    "if, and jax.numpy.maximum or minimum in place of max or min.",
    r"^(Tracer\w+|ConcretizationType)Error": "JAX traces it, so write it with jax.numpy "
    "in place of numpy, scipy or math.",
    "^TypeError: only .* arrays can be converted to Python scalars": "It gets arrays, so "
    "write it with numpy in place of math, and without float().",
    "^ValueError: The truth value of an array": "It gets arrays, so write numpy.where in "
    "place of if, and numpy.maximum or minimum in place of max or min.",
}
"""A pattern in the type and text of an exception -> what to do, if the user's code raised it."""


def explained(error: BaseException) -> str:
    """The end of a sentence such as "The flow raised ...", and then the remedy."""
    first_line = str(error).partition("\n")[0].removesuffix(".")
    cause = f"{type(error).__name__}: {first_line}"
    frames = [
        each for each in traceback.extract_tb(error.__traceback__) if _is_users(each.filename)
    ]
    if not frames:
        return f"{cause}. If a piece is your own, check its formula."
    place = f"line {frames[-1].lineno} of {frames[-1].filename}, in {frames[-1].name}"
    remedies = (text for pattern, text in _REMEDIES.items() if re.search(pattern, cause))
    return f"{cause}. That is at {place}; check its formula. {next(remedies, '')}".rstrip()


def _is_users(filename: str) -> bool:
    """Whether the code is no part of frgrun, of Python or of an installed library."""
    if filename.startswith("<"):  # It has no file. Python's own generated code is "<string>".
        return not filename.startswith(("<frozen", "<string"))
    path = Path(filename)
    is_installed = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    folders = Path(frgrun.__file__).parent, Path(sysconfig.get_path("stdlib"))
    is_compiled = path.suffix not in (".py", ".ipynb", "")
    return not (is_installed or is_compiled or any(map(path.is_relative_to, folders)))
