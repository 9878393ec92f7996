"""Writing and reading `run.h5`, the file that holds a whole run.

It has only plain arrays and text, so any HDF5 reader opens it. Every axis has an HDF5 dimension
scale, which tells such a reader what the axis runs over.
"""

import json
import math
import posixpath
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np
import yaml
from omegaconf import OmegaConf

from frgrun.errors import FileError
from frgrun.results import older_files
from frgrun.results.declared import KAPPA
from frgrun.results.dimensions import axes_of, scale_name
from frgrun.results.record import Record

FORMAT_VERSION = 1
FILE_NAME = "run.h5"
_MARKS_OF_A_SWEEP = ("jobs.json", "multirun.yaml")

_SAFE_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_REQUIRED = ("collocation/fields", "collocation/values", "test/values", "surrogate/weights")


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
            file.create_dataset(path, data=array, **options)
        _label_axes(file, record)


def _label_axes(file: h5py.File, record: Record) -> None:
    """An axis is labelled by the dataset of its name in the same group, or else by an index."""
    declared = record.declared
    scales = {
        path: [scale_name(axis, declared) for axis in axes_of(path, declared, array.ndim)]
        for path, array in record.datasets.items()
    }
    in_use = {posixpath.join(posixpath.dirname(path), s) for path in scales for s in scales[path]}
    labels = {path for path in (in_use | {KAPPA}) & scales.keys() if len(scales[path]) == 1}
    for path in labels:
        file[path].make_scale(posixpath.basename(path))
    for path in (path for path in scales if path not in labels):
        dataset = file[path]
        for dimension, name, size in zip(dataset.dims, scales[path], dataset.shape):
            dimension.attach_scale(_scale(dataset.parent, name, size))
        if path.startswith("observables/") and (unit := declared[posixpath.basename(path)].unit):
            dataset.attrs["units"] = unit


def _scale(group: h5py.Group, name: str, size: int) -> h5py.Dataset:
    """The dataset that labels the axis `name`. If there is none, an index 0, 1, ... is made."""
    if name == KAPPA:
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
        raise FileError(_why_missing(path))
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
            if "declared" not in record.metrics:
                record = _upgraded(record, file)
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


def _why_missing(path: Path) -> str:
    folder = path.parent
    if path.name != FILE_NAME or not any((folder / name).exists() for name in _MARKS_OF_A_SWEEP):
        return f"{path} does not exist. Give a run's folder or its {FILE_NAME}."
    job = min(folder.glob(f"*/{FILE_NAME}"), default=None)
    example = f", such as {job.parent}" if job else ""
    return (
        f"{folder} holds a sweep, and not a single run. Give the folder of one of its jobs"
        f"{example}. For the tables and the figure of all jobs, run: frgrun report {folder}"
    )


def _upgraded(record: Record, file: h5py.File) -> Record:
    """A run of an earlier release, with the declarations that follow from its file."""

    def scales(path: str) -> tuple[str, ...]:
        if file[path].is_scale:
            return (posixpath.basename(path),)
        return tuple(posixpath.basename(each[0].name) for each in file[path].dims if len(each))

    observed = dict(_datasets(file, "observables/"))
    axes = {path: scales(path) for path in {**observed, **record.datasets}}
    datasets, metrics = older_files.upgraded(observed | record.datasets, record.metrics, axes)
    return replace(record, datasets=datasets, metrics=metrics)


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
