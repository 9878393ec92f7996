"""Units such as GeV⁻² for a terminal or a log whose encoding lacks their characters."""

import codecs
import io
import re
import sys
import unicodedata

_RAISED = "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"
_LOWERED = str.maketrans(_RAISED, "-0123456789")


def spell_out_what_is_missing() -> None:
    """Have standard output write Λ⁻² as Lambda^-2 where it would otherwise raise."""
    codecs.register_error("frgrun.spelled", _spelled)
    if isinstance(sys.stdout, io.TextIOWrapper) and "utf" not in sys.stdout.encoding.lower():
        sys.stdout.reconfigure(errors="frgrun.spelled")


def _spelled(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    rest = error.object[error.start :]
    if power := re.match(f"[{_RAISED}]+", rest):
        return "^" + power[0].translate(_LOWERED), error.start + power.end()
    *kind, name = unicodedata.name(rest[0], "?").replace("LAMDA", "LAMBDA").split()
    if "GREEK" not in kind:
        return rest[0].encode("ascii", "backslashreplace").decode(), error.start + 1
    return name.title() if "CAPITAL" in kind else name.lower(), error.start + 1
