"""What to tell someone who writes a formula in the notation of a paper.

A name is never matched by its looks alone: U is not dU, and sech is not sinh. A wrong guess would
run without complaint, and solve another equation. So each piece of advice says when it applies.
"""

import re
import unicodedata
from collections.abc import Collection

FIRST_SCALE = "Lambda|L|cutoff|(k|kappa)_?(uv|UV|0)"
"""A pattern of the names that papers give to the first scale."""
_CUTOFF = "equation.parameters.{name}='${{flow.kappa_uv}}'"
_BY_RHO = "By rho = phi^2/2, they are dU_drho and d2U_drho2."
_QUARTIC = "The quartic coupling is lam, whose value is equation.lam."
_POTENTIAL = "[UVWuvw](_?k)?"

_IN_A_RATE = {
    "K": "The running scale is called kappa, or k.",
    r"(k|kappa)_?[2-9]": "For a power of the running scale, write kappa^2 and so on.",
    "tau|s": "If it is the RG time: t is ln kappa, and equation.time=log makes each rate one by t. "
    "For a time -ln kappa, change the sign of each rate too.",
    "[UV]_?k|[Vu]": "If it is the potential that flows, write U.",
    rf"d[3-9]{_POTENTIAL}|d{{3,}}{_POTENTIAL}|{_POTENTIAL}_?p{{3,}}|[UV]_?[3-9]": "By phi, the "
    "third and fourth derivatives of U are d3U and d4U. There are none beyond those.",
    rf"(dd?|d[12]|D2?){_POTENTIAL}(2|_?d?(phi|rho)2?)?|{_POTENTIAL}_?(pp?|p?prime2?|(phi|rho|x)+)"
    "|[UV]_?[12]": f"By phi, the first derivative of U is dU and the second d2U. {_BY_RHO}",
    r"(E|omega|eps|epsilon)(_?\w{1,5})?": "If it is an energy, define it by its formula, as in "
    "equation.parameters.{name}='sqrt(kappa^2+d2U)' for a boson of mass^2 d2U.",
    "q|p": "If it is the loop's momentum, integrate over it, as in integral(f, {name}, 0, inf).",
    r"Z(_?\w{1,5})?": "If it flows, list it in equation.couplings, with its start and its rate.",
    r"(rho|phi|sigma)_?(0|min)": "If it is the running minimum, write at_minimum(rho) or "
    "at_minimum(phi).",
}
"""A pattern of unknown names -> advice, for equation.rate. `{name}` stands for the name."""
_IN_A_POTENTIAL = {
    "k|kappa": "This formula holds at the first scale, and cannot depend on the running one. "
    f"If you mean the first scale, set {_CUTOFF}.",
    "[UV]|d2?U": "A start is a formula in phi, and cannot refer to the potential itself.",
    "T|mu|N|d|temperature|yukawa|dim": "A parameter acts only in formulas: it does not set "
    "equation.temperature, mu, n_components or dim. To use such a key in the formula, write for "
    "instance equation.parameters.T='${{equation.temperature}}'.",
    "E": "Euler's number is e.",
}
"""The same for equation.potential."""
_ON_A_LATTICE = {
    "t|tau|k|kappa": "If it is the variable in which F flows, write time.",
    "[SWu]|Gamma": "If it is the functional that flows, write F.",
    "(d[12]?|dd|D2?)[SWuf]|ddF|d1F|D2?F|F_?(pp?|1|2|(phi)+)": "At each site, F's first derivative "
    "by the field there is dF, and its second is d2F.",
    "N|L|n|n_sites|volume": "The number of sites is sum(1).",
    "x|y|i|j|site": "A formula must be the same at every site. Neighbours are reached by shift.",
}
"""The same for the formulas of a functional on a lattice."""
_ANYWHERE = {
    "sigma|x|Phi|PHI|varphi|psi|chi|field": "If it is the field, write phi in its place.",
    r"phi_?[2-9]": "For a power of the field, write phi^2 and so on.",
    FIRST_SCALE: f"If it is the first scale, set {_CUTOFF}.",
    "lambda_?|lamb?da|lamb|lmbda": _QUARTIC,
    "m|M|mass": "If it is the bare mass, its square is m2, whose value is equation.m2.",
    "Pi|PI": "The number 3.14159... is pi.",
    "(?i:inf|infinity)": "For a limit, give a parameter the value inf.",
}
_IN_A_SHAPE = "The regulator is kappa^2 times its shape, a formula in y = q^2 / kappa^2 alone."
_FUNCTIONS = {
    "sec": "1/cos(x)",
    "csc": "1/sin(x)",
    "cot": "1/tan(x)",
    "log10|lg": "log(x)/log(10)",
    "log2": "log(x)/log(2)",
    "log1p": "log(1 + x)",
    "pow|power": "x^y",
    "sqr|square": "x^2",
    "sgn": "sign(x)",
    "a(rc?)?tanh": "log((1 + x)/(1 - x))/2",
    "a(rc?)?cosh": "log(x + sqrt(x^2 - 1))",
    "a(rc)?sin": "arctan(x/sqrt(1 - x^2))",
    "a(rc)?cos": "pi/2 - arctan(x/sqrt(1 - x^2))",
    "theta|heaviside|step": "where(x > 0, 1, 0)",
    "int|integrate|quad": "integral(f, q, low, high), in a flow",
    "n_?b": "1/(exp(x/T) - 1), if it is Bose's distribution",
    "n_?f": "1/(exp(x/T) + 1), if it is Fermi's distribution",
}
"""A pattern of functions that formulas lack -> how to write them out."""
_SIGNS = {"\u2212": "-", "\u2013": "-", "\u00b7": "*", "\u22c5": "*", "\u00d7": "*", "\u00f7": "/"}
_SIGNS |= {"\u221a": "sqrt(...)", "\u2264": "<=", "\u2265": ">=", "\u00bd": "(1/2)"}


def for_name(name: str, variables: Collection[str], known: Collection[str]) -> str:
    """Advice on a name that is not among the `known` ones, in a formula of these `variables`."""
    if "y" in variables and "phi" not in variables:
        return _IN_A_SHAPE
    of_one_field = _IN_A_RATE if "kappa" in variables else _IN_A_POTENTIAL
    usual = ({} if "phi1" in variables else of_one_field) | _ANYWHERE
    usual = _ON_A_LATTICE if "dF" in variables else usual
    meant = next((text for names, text in usual.items() if re.fullmatch(names, name)), "")
    if meant and name in ("V", "Pi") and "kappa" in variables:
        return meant  # Defining these as numbers would give another equation.
    meant = meant.format(name=name) or _misspelt(name, known)
    own = (
        f"If it is a constant or an abbreviation of your own, set equation.parameters.{name} to "
        "its value or its formula."
    )
    return f"{meant} {own}".lstrip()


def for_function(name: str, functions: Collection[str], known: Collection[str]) -> str:
    """Advice on a call of something that is not among the `functions`."""
    if name in known:
        return f"Write {name} without an argument, and each product with *."
    written = [text for names, text in _FUNCTIONS.items() if re.fullmatch(names, name, re.I)]
    meant = f"Write it out, as {written[0]}." if written else _misspelt(name, functions)
    return f"{meant} The functions are {', '.join(sorted(functions))}.".lstrip()


def for_keyword(word: str) -> str:
    """Advice on one of Python's keywords, such as lambda, which cannot be a name."""
    if word == "lambda":
        return f"{_QUARTIC} For a parameter of your own, pick another name."
    return "Write where(condition, a, b)." if word in ("if", "else") else "Pick another name."


def for_primes(variables: Collection[str]) -> str:
    """Advice on derivatives that are written as U' and U''."""
    if "dF" in variables:
        return "By phi, F' is written dF, and F'' is d2F. Write any other derivative out."
    if "dU" not in variables:
        return "Write the derivative out."
    return f"By phi, U' is written dU, and U'' is d2U. {_BY_RHO}"


def for_character(character: str, variables: Collection[str], known: Collection[str]) -> str:
    """Advice on a character that is not plain ASCII. Empty if there is nothing to say."""
    plain = unicodedata.normalize("NFKC", character)
    title = unicodedata.name(plain[0], "")
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", title):
        name = greek[2].lower().replace("lamda", "lambda")
        name = name.title() if greek[1] == "CAPITAL" else name
        if name in known:
            return f"Write {name}."
        if name == "lambda":
            return for_keyword(name)
        return f"Spell it {name}. {for_name(name, variables, known)}"
    if "SUPERSCRIPT" in unicodedata.name(character, ""):
        return f"Write a power with ^, as in ^{plain if plain.isdigit() else '(-1)'}."
    return f"Write {_SIGNS[character]}." if character in _SIGNS else ""


def _misspelt(name: str, known: Collection[str]) -> str:
    """Suggest a `known` name with the same letters, apart from case, order and doubling."""
    alike = [other for other in sorted(known) if set(other.lower()) == set(name.lower())]
    return f"Did you mean '{alike[0]}'?" if alike and len(name) > 2 else ""
