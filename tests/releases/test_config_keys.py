"""Config files may gain keys, but lose none, and must not pass a new one to a user's class."""

from pathlib import Path

import pytest
import yaml

from tests.support import config

HERE = Path(__file__).parent
RELEASED = {
    words: keys
    for path in sorted(HERE.glob("*/keys.yaml"))
    for words, keys in yaml.safe_load(path.read_text()).items()
}


@pytest.mark.parametrize("words", RELEASED)
def test_a_users_class_gets_the_keys_that_the_file_was_released_with(words):
    group = words.split()[-1].partition("=")[0]
    given = set(config(f"{words} {group}._target_=mine.Piece")[group]) - {"_target_"}
    assert given == set(RELEASED[words]), "List the file in RELEASED_KEYS, in config/loader.py."


def test_a_plus_serves_for_a_key_that_has_come_to_exist():
    found = config("+regulator.strength=3 +sampler.preferred_window=6 +estimate_truncation=false")
    assert found["regulator"]["strength"] == 3 and found["sampler"]["preferred_window"] == 6
    assert found["estimate_truncation"] is False


@pytest.mark.parametrize("prefix", ["", "+", "++"])
def test_an_added_key_reaches_a_users_class_if_the_user_sets_it(prefix):
    found = config(f"regulator._target_=mine.Piece {prefix}regulator.strength=1.0")
    assert found["regulator"]["strength"] == 1


def test_a_users_sampler_gets_the_papers_window():
    assert config("sampler._target_=mine.Piece")["sampler"]["window"] == 5


def test_the_chosen_sampler_has_a_name_when_it_follows_the_kernel():
    words = "equation=wetterich_lattice_fields +name=${hydra:runtime.choices.sampler}"
    assert config(words)["name"] == "random_lattice"
    assert config(f"{words} kernel=cluster")["name"] == "responses"


@pytest.mark.parametrize("word", ["inf", "+inf", ".inf", "Infinity"])
def test_a_parameter_may_be_infinite(word):
    found = config(f"equation.parameters.N={word}")["equation"]["parameters"]
    assert found == {"N": float("inf")}
