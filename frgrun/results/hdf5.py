"""Writing and reading `run.h5`, the file that holds a whole run.

It has only plain arrays and text, so any HDF5 reader opens it. Every axis has an HDF5 dimension
scale, which tells such a reader what the axis runs over.
"""

import json
import math
import posixpath
import re
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from pathlib import Path
from platform import python_version
from typing import IO, Any

import h5py
import numpy as np
import yaml
from omegaconf import OmegaConf

import frgrun
from frgrun.errors import FileError

FORMAT_VERSION = 1
FILE_NAME = "run.h5"

_SAFE_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_LIBRARIES = ("jax", "numpy", "scipy", "h5py", "hydra-core")
_AXES = {
    **dict.fromkeys(["eigenvalues", "eigenvalues_imaginary", "eigenvalues_error"], ("mode",)),
    "eigencouplings": ("mode", "coupling_number"),
    "eigenfunctions": ("mode", "function", "phi"),
    **dict.fromkeys(["nu_by_strength", "eta_by_strength", "omega_by_strength"], ("strength",)),
    "fields": ("field", "coordinate"),
    **dict.fromkeys(["applied", "mean_field", "mean_field_error"], ("coordinate",)),
    "values": ("kappa", "field"),
    "profiles": ("shown", "point"),
    "weights": ("kappa", "weight"),
    "theta": ("kappa", "coupling"),
    **dict.fromkeys(["potential", "slope", "du_drho", "z", "y"], ("phi",)),
    **dict.fromkeys((f"w{name}" for name in (*range(1, 11), *"abc")), ("phi",)),
    "eigenvalue": ("momentum",),
    "gamma2": ("momentum", "phi"),
    "inverse_propagator": ("source", "momentum"),
    **dict.fromkeys(["vertices", "vertices_error"], ("order",)),
    **dict.fromkeys(["residual", "value_error", "smallest_eigenvalue"], ("probe",)),
}
"""A dataset's name -> the names of its axes. An axis is labelled by the dataset of its name in the
same group (`kappa`: at the root), or else by an index. A dataset that is not listed goes by source
if it has the shape of a `source` beside it."""
_PAIR_AXES = {
    "/observables/source": ("source_number", "field_number"),
    "/observables/magnetization": ("source_number", "field_number"),
    "/observables/susceptibility": ("source_number", "field_number", "other_field"),
    "/landscape/path": ("kappa", "source_number", "field_number"),
    "/landscape/surface": ("phi1", "phi2"),
}
"""The same by path, for a potential of two fields. There a source is a pair, and labels no axis."""
_GROUP_AXES = {"/running": ("kappa", "source"), "/functions": ("kappa", "flow", "phi")}
"""The same for the groups whose datasets are named by the user's model."""
_SCALES = {axis for axes in _AXES.values() for axis in axes} | {"phi1", "phi2"}
_REQUIRED = ("collocation/fields", "collocation/values", "test/values", "surrogate/weights")


@cache
def _versions() -> dict[str, str]:
    """The versions of Python, frgrun and the libraries. frgrun's is taken from its code, since the
    metadata of an editable install can be out of date."""
    libraries = {name: version(name) for name in _LIBRARIES}
    return {"python": python_version(), "frgrun": frgrun.__version__, **libraries}


@dataclass
class Record:
    """A run's content. `datasets` are keyed by their path, without the leading slash."""

    datasets: dict[str, np.ndarray]
    config: dict[str, Any]
    metrics: dict[str, Any]
    versions: dict[str, str] = field(default_factory=lambda: dict(_versions()))

    @property
    def ok(self) -> bool:
        return bool(self.metrics["status"] == "ok")


def strict_json(content: Any) -> str:
    """JSON in which a number that is not finite is null."""

    def clean(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: clean(item) for key, item in value.items()}
        if isinstance(value, list):
            return [clean(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(clean(content), indent=2, allow_nan=False) + "\n"


def write(record: Record, stream: IO[bytes]) -> None:
    with h5py.File(stream, "w") as file:
        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs["status"] = record.metrics["status"]
        file.attrs["message"] = record.metrics.get("message", "")
        file.attrs["config"] = OmegaConf.to_yaml(record.config)
        file.attrs["versions"] = json.dumps(record.versions)
        file.attrs["metrics"] = strict_json(record.metrics)
        for path, array in record.datasets.items():
            # Constant fields on a large lattice are big, and compress to nothing.
            repeats = array.size > 1 and 0 in array.strides
            options = {"compression": "gzip", "compression_opts": 1} if repeats else {}
            dataset = file.create_dataset(path, data=array, **options)
            if _is_scale(record, path):
                dataset.make_scale(posixpath.basename(path))
        for path, array in record.datasets.items():
            if not _is_scale(record, path):
                dataset = file[path]
                for dimension, axis, size in zip(dataset.dims, _axes(record, path), array.shape):
                    dimension.attach_scale(_scale(dataset.parent, axis, size))


def _axes(record: Record, path: str) -> tuple[str, ...]:
    """The names of a dataset's axes."""
    (parent, name), array = posixpath.split(f"/{path}"), record.datasets[path]
    source = record.datasets.get(posixpath.join(parent, "source").lstrip("/"))
    if record.metrics.get("kind") == "two_fields":
        if of_pairs := _PAIR_AXES.get(f"/{_as_observable(path)}"):
            return of_pairs
        if source is not None:
            return ("source_number",)
    listed = _GROUP_AXES.get(parent) or _AXES.get(name)
    is_result = parent == "/observables" and name in record.metrics["observables"]
    if source is not None and array.shape == source.shape and (is_result or not listed):
        return ("source",)
    return listed or tuple(f"{name}_axis{k}" for k in range(array.ndim))


def _as_observable(path: str) -> str:
    """An observable's estimate, and a reference's value of it, have its axes."""
    return re.sub(r"^reference/\w+", "observables", path).removesuffix("_estimate")


def _is_scale(record: Record, path: str) -> bool:
    """Whether a dataset labels an axis. A user's result may happen to have the name of one."""
    name = posixpath.basename(path)
    if name == "source":
        return record.datasets[path].ndim == 1
    return name in _SCALES and name not in record.metrics.get("observables", ())


def _scale(group: h5py.Group, name: str, size: int) -> h5py.Dataset:
    """The dataset that labels the axis `name`. If there is none, an index 0, 1, ... is made."""
    if name == "kappa":
        return group.file[name]
    if name not in group:
        index = group.create_dataset(name, data=np.arange(size))
        index.make_scale(name)
        index.attrs["role"] = "index"
    return group[name]


def locate(path: str | Path) -> Path:
    """The path of `run.h5`, given either that file or its folder."""
    path = Path(path).expanduser()
    return path / FILE_NAME if path.is_dir() else path


def read(path: str | Path, below: str = "") -> Record:
    """The run in a file or folder. Nothing in it is executed, and no link out of it followed.

    It is quicker to take only the datasets whose paths start with `below`.
    """
    path = locate(path)
    if not path.is_file():
        raise FileError(f"{path} does not exist. Give a run's folder or its {FILE_NAME}.")
    try:
        # Given a stream, HDF5 takes no lock, which some cluster file systems would refuse.
        with open(path, "rb") as stream, h5py.File(stream, "r") as file:
            _check_version(path, file.attrs.get("format_version"))
            record = Record(
                dict(_datasets(file, below)),
                yaml.load(file.attrs["config"], _SAFE_LOADER),
                json.loads(file.attrs["metrics"]) | {"status": str(file.attrs["status"])},
                json.loads(file.attrs["versions"]),
            )
        if not isinstance(record.config, dict):
            raise ValueError("its config is not a mapping")
        missing = set(_REQUIRED) - set(record.datasets)
        if not below and len(record.datasets["kappa"]) and missing:
            raise ValueError(f"/{missing.pop()} is missing")
    except PermissionError as error:
        raise FileError(f"Cannot read {path}: {error.strerror}.") from None
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, yaml.YAMLError) as error:
        raise FileError(
            f"{path} is not a whole frgrun file: it is truncated, damaged or of another kind "
            f"({str(error).splitlines()[0]}). Copy it again, or repeat the run."
        ) from None
    return record


def _check_version(path: Path, found: Any) -> None:
    if not isinstance(found, int | np.integer) or found < 1:
        raise FileError(f"{path} is not a frgrun file: it has no valid format_version.")
    if found > FORMAT_VERSION:
        raise FileError(
            f"{path} has format version {found}, which is newer than this frgrun reads "
            f"({FORMAT_VERSION}). Upgrade frgrun."
        )


def _datasets(file: h5py.File, below: str) -> list[tuple[str, np.ndarray]]:
    found = []

    def visit(path: str) -> None:  # h5py visits hard links only.
        item = file[path] if path.startswith(below) else None
        if isinstance(item, h5py.Dataset) and item.attrs.get("role") != "index":
            if item.external or item.is_virtual or item.dtype.kind not in "fiu":
                raise ValueError(f"/{path} is not a plain array of numbers")
            found.append((path, np.asarray(item[()])))

    file.visit(visit)
    return found
