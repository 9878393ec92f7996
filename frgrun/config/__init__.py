"""From YAML files and overrides to a checked problem. Only this package and the CLI know Hydra."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
CONFIGS = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"
"""A wheel holds the configs inside the package, and a checkout beside it."""
GROUPS = ("equation", "regulator", "kernel", "features", "sampler", "solver")
SUFFIXES = (".yaml", ".yml")
BLANK, BLANK_CONFIGS = "_instance_", Path(__file__).resolve().parent / "blank"
"""The choice that stands for an object from Python with no defaults, and where its files are."""
