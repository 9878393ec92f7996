"""A user's YAML is read as people save it, and a faulty file is named with the cause."""

import pytest

from frgrun.errors import ConfigError
from tests.support import config

BODY = """\
defaults:
  - wetterich_lattice
  - _self_
equation:
  m2: -.5 # café
  lam: .5e1
  n_sites: 010
plots: no
"""
CLEAN = f"# @package _global_\n{BODY}"


def save(folder, content, name="equation/mine.yaml"):
    (path := folder / name).parent.mkdir(exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (CLEAN, "mine.yaml"),
        (CLEAN, "mine.yml"),
        (CLEAN.encode("utf-8-sig"), "mine.yaml"),
        (CLEAN.encode("utf-16"), "mine.yaml"),
        (CLEAN.encode("cp1252"), "mine.yaml"),
        (CLEAN.replace("\n", "\r\n"), "mine.yaml"),
        (f"# My theory\n\n---\n{CLEAN}", "mine.yaml"),
        (CLEAN.replace("# @", "#@").replace(".5e1", "5.0D0"), "mine.yaml"),
    ],
)
def test_a_file_as_people_save_it(tmp_path, content, name):
    save(tmp_path, content, f"equation/{name}")
    found = config("equation=mine", [tmp_path])
    assert [found["equation"][key] for key in ("m2", "lam", "n_sites")] == [-0.5, 5.0, 10]
    assert found["plots"] is False


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "plots: yes\n", "mine.yaml, line 10: .*duplicate key"),
        (CLEAN.replace("  m2", "\tm2"), "mine.yaml, line 6: .*spaces"),
        (CLEAN + "---\nseed: 1\n", "mine.yaml must hold one mapping"),
        ("", "mine.yaml must hold one mapping"),
        (CLEAN + "seed: !!python/object/apply:os.getpid []\n", "mine.yaml, line 10"),
        (b"\x00\x01\x02binary", "mine.yaml is not a text file"),
        (BODY, "mine.yaml .*# @package _global_"),
    ],
)
def test_a_faulty_file_is_named_with_the_cause(tmp_path, content, message):
    save(tmp_path, content)
    with pytest.raises(Exception, match=message) as caught:
        config("equation=mine", [tmp_path])
    assert type(caught.value).__module__ == ConfigError.__module__


@pytest.mark.parametrize("top", ["", "defaults:\n  - config\n  - _self_\n"])
def test_a_primary_config_of_ones_own(cli, tmp_path, top):
    save(tmp_path, f"{top}equation:\n  m2: 0.25\n", "mine.yml")
    code, out, _ = cli("--config-dir", ".", "--config-name", "mine", "--cfg", "job")
    assert code == 0 and "m2: 0.25" in out and "window: 5.0" in out
