"""`frgrun --help`, with the choices taken from the first comment of each config file."""

import re
from collections.abc import Sequence
from pathlib import Path

from frgrun.config import CONFIGS, GROUPS, SUFFIXES
from frgrun.errors import ConfigError
from frgrun.inputs.text import read_text
from frgrun.results.terminal import fill

_COLUMN = 30
"""Where the description of a choice begins."""
_COMMENT = re.compile(r"^#(?!.*@package)[# \t]*([^#\s].*)", re.MULTILINE)

_USAGE = """\
frgrun solves functional renormalization group flows by Gaussian-process collocation.

Usage:
  frgrun [GROUP=CHOICE ...] [KEY=VALUE ...]   one run, into outputs/
  frgrun FILE.yaml [KEY=VALUE ...]            the same from a file, with lines like 'kernel: matern'
  frgrun -m KEY=A,B,C ...                     a sweep (--multirun)
  frgrun evaluate RUN FIELDS [--kappa K]      a stored run's functional on your fields, as CSV
  frgrun evaluate RUN SOURCES --respond       its mean fields at your sources; --errors adds errors
  frgrun report DIR                           the table and figures of a stored run or sweep
  frgrun repeat RUN [KEY=VALUE ...]           a stored run's config, solved again
  frgrun tune --vary KEY=LOW:HIGH --until NAME=VALUE|critical|endpoint [KEY=VALUE ...]
                                              the run that meets a target
"""

_KEYS_AND_EXAMPLES = """
Keys: equation.m2, equation.lam, equation.n_sites, equation.dim, equation.n_components,
  equation.potential, equation.sources, equation.temperature, equation.mu, equation.rate,
  equation.thermodynamics, thermodynamics.temperature, thermodynamics.mu, stationary.by,
  derivative.by, derivative.order, two_point.max_frequency, regulator.strength, regulator.shape,
  flow.kappa_uv, flow.kappa_ir, flow.n_scales, sampler.n, seed, plots, title, units.NAME,
  references=[exact,lpa,transfer_matrix,monte_carlo], hydra.run.dir, overwrite

Options:
  --cfg job           print every key with its value, and stop
  --config-dir DIR    also search DIR for configs and Python modules; --help then lists yours
  --config-name NAME  start from NAME.yaml there
  --traceback         show where an error arose
  --version

Columns of a run's table of relative errors:
  against exact             the true error, from an exact solution; so is against transfer_matrix
  against monte_carlo       the true error plus the statistical noise of Monte Carlo
  against lpa               the difference from an independent solver of the LPA equation
  (lpa against exact)       the true error of that independent LPA solution
  solver's estimate         the estimated numerical error in solving the equation
  truncation                the estimated error of the approximation that the equation makes
  last scale                how far the result would move if the flow went on to kappa = 0
  cutoff                    how far it would move with the modes that the cutoff leaves out

Examples:
  frgrun equation=wetterich_lattice kernel=spectral_cos
  frgrun kernel=matern equation.m2=-1 'equation.sources=linspace(0,1,11)'
  frgrun equation=wetterich_lattice_bmw equation.m2=-0.5
  frgrun equation=wetterich_lattice_fields kernel=cluster equation.dim=2 equation.lam=6
  frgrun equation=wetterich_infinite equation.n_components=4 equation.sources=0
  frgrun equation=quark_meson equation.temperature=0.05 equation.mu=0.25
  frgrun equation=quark_meson equation.temperature=0.15 derivative.by=equation.temperature
  frgrun equation=wetterich_two_fields equation.parameters.lam12=2
  frgrun equation=fixed_point equation.truncation=de4 equation.optimise=true
  frgrun equation=fixed_point equation.truncation=de2 equation.amplitudes=true
  frgrun kernel=matern equation.potential='"phi**2/2 - phi**4/20 + phi**6/720"'
  frgrun -m equation=polchinski_gaussian sampler.n=50,100,200"""


def overview(config_dirs: Sequence[str] = ()) -> str:
    """The help, with the user's own choices in `config_dirs` among frgrun's."""
    folders = [Path(name).expanduser() for name in config_dirs]
    for folder in folders:
        if not folder.is_dir():
            raise ConfigError(f"--config-dir {folder} is not a folder.")
    lines = [_USAGE, "Choices (each equation brings its own defaults for the others):"]
    for group in GROUPS:
        lines.append(f"  {group}=")
        choices = _choices(CONFIGS / group)
        for folder in reversed(folders):  # As in a run, the first folder with a name wins.
            choices |= {name: f"(yours) {text}" for name, text in _choices(folder / group).items()}
        for name, description in sorted(choices.items()):
            lines.append(fill(f"    {name} ".ljust(_COLUMN) + description, indent=_COLUMN))
    return "\n".join([*lines, _KEYS_AND_EXAMPLES])


def _choices(folder: Path) -> dict[str, str]:
    """The name of each YAML file in a group's folder -> its first comment, if it has one."""
    files = (path for path in folder.glob("[!.]*") if path.suffix.lower() in SUFFIXES)
    return {path.stem: next(iter(_COMMENT.findall(read_text(path))), "") for path in files}
