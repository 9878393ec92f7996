"""`run.h5`: its layout, older files, and files that are damaged or foreign."""

import fcntl
import io
import shutil

import h5py
import numpy as np
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import frgrun
from frgrun.errors import FileError
from frgrun.results import hdf5
from tests.support import DATA, EVERY_KIND, SMALL, read_metrics


@pytest.mark.slow_but_first
@pytest.mark.parametrize("kind", EVERY_KIND)
@pytest.mark.every_second(start=0)
def test_the_layout(small_run, kind):
    run = small_run(kind)
    with h5py.File(run.path) as file:
        assert (file.attrs["format_version"], file.attrs["status"]) == (1, "ok")
        assert "_target_" in file.attrs["config"] and "jax" in file.attrs["versions"]
        assert file["features/eigenvalues"].ndim == 1
        for ensemble in ("collocation", "test"):
            count, size = file[f"{ensemble}/fields"].shape
            assert (file[f"{ensemble}/values"].shape, size) == ((6, count), run.n_coordinates)
        groups = ["/"]
        file.visititems(
            lambda name, item: groups.append(name) if isinstance(item, h5py.Group) else None
        )
    for group in groups:
        with xarray.open_dataset(run.path, group=group, engine="h5netcdf") as dataset:
            assert not any("phony" in name for name in dataset.load().dims)
    with xarray.open_datatree(run.path, engine="h5netcdf") as tree:
        assert tree["test/values"].dims == ("kappa", "field")
    seconds = read_metrics(run.path.parent)["seconds"]
    assert 0 < seconds["solve"] < seconds["total"]


@pytest.mark.filterwarnings("ignore::frgrun.errors.AccuracyWarning")
@pytest.mark.parametrize("kind", SMALL)
def test_files_of_format_1_still_open_whole(kind):
    run = frgrun.load(DATA / "format_1" / f"{kind}.h5")
    fields = run["test/fields"][:5]
    for row in (1, -1):
        assert run(fields, run.kappa[row]) == pytest.approx(
            run["test/values"][row, :5], rel=1e-7, abs=1e-7
        )
    assert np.all(np.isfinite(run.std(fields))) and run.metrics["references"]


def test_a_stored_fixed_point_still_opens_whole(tmp_path, cli):
    run = frgrun.load(path := DATA / "format_1" / "fixed_point.h5")
    assert run(run["test/fields"]) == pytest.approx(run["test/values"][0], rel=1e-9)
    with xarray.open_datatree(path, engine="h5netcdf") as tree:
        assert tree["observables/eigenfunctions"].dims == ("mode", "function", "phi")
    code, out, _ = cli("report", path, "--out", tmp_path)
    assert code == 0 and "nu = 0.667(11)" in out and (tmp_path / "figure.png").exists()


@given(
    st.data(),
    st.integers(0, 4),
    st.integers(1, 4),
    st.text(st.characters(codec="utf-8", exclude_characters="\0$")),
)
def test_the_round_trip(tmp_path_factory, data, n_scales, n_fields, text):
    shapes = {
        "kappa": (n_scales,),
        "collocation/fields": (n_fields, 3),
        "collocation/values": (n_scales, n_fields),
        "test/values": (n_scales, 2),
        "surrogate/weights": (n_scales, 5),
        "surrogate/anchors/unit": (),
    }
    datasets = {path: data.draw(arrays(float, shape)) for path, shape in shapes.items()}
    declared = {"axes": {}, "results": {}, "curves": {}}
    metrics = {"status": "failed", "message": text, "declared": declared}
    record = hdf5.Record(datasets, {"seed": 1, "x": 1e-10}, metrics)
    hdf5.write(record, image := io.BytesIO())
    (path := tmp_path_factory.getbasetemp() / "trip.h5").write_bytes(image.getvalue())
    again = hdf5.read(path)
    assert (again.config, again.metrics, again.versions) == (
        record.config,
        record.metrics,
        record.versions,
    )
    np.testing.assert_equal(again.datasets, datasets)


@pytest.fixture
def copy(tmp_path):
    return shutil.copy(DATA / "format_1" / "matern.h5", tmp_path / "run.h5")


def test_reading_takes_no_lock(copy):
    with open(copy) as stream:
        fcntl.flock(stream, fcntl.LOCK_EX)  # Any lock now fails, as on a file system without them.
        assert frgrun.load(copy).status == "ok"


def test_damaged_foreign_and_newer_files(copy):
    whole = copy.read_bytes()
    with h5py.File(copy, "r+") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(FileError, match="newer"):
        frgrun.load(copy)
    for content in (whole[: len(whole) // 2], b"", b"a,b\n"):
        copy.write_bytes(content)
        with pytest.raises(FileError, match="truncated"):
            frgrun.load(copy)
    h5py.File(copy, "w").close()
    with pytest.raises(FileError, match="not a frgrun file"):
        frgrun.load(copy)


@pytest.mark.parametrize(
    "target", ["planted.Kernel", "frgrun.kernels.base.np.save", "frgrun.kernels.base"]
)
def test_a_foreign_target_is_not_imported_without_trust(cli, copy, tmp_path, monkeypatch, target):
    (tmp_path / "planted.py").write_text("open('ran', 'w').close()")
    monkeypatch.syspath_prepend(tmp_path)
    with h5py.File(copy, "r+") as file:
        file.attrs["config"] = file.attrs["config"].replace("frgrun.kernels.Matern", target)
    with pytest.raises(FileError, match=r"trust|subclass"):
        frgrun.load(copy)
    assert cli("repeat", copy)[0] == 2
    assert hdf5.read(copy).ok
    assert not (tmp_path / "ran").exists()
