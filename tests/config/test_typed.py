"""A config's entries are checked against the types of the constructor that takes them."""

from dataclasses import dataclass, field

import pytest

from frgrun.config.typed import construct
from frgrun.errors import ConfigError
from frgrun.parameters import Positive, Real


@dataclass
class Piece:
    size: Positive | str = 1.0
    sizes: dict[str, Real | list[Positive]] = field(default_factory=dict)


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({"size": -1.0}, "piece.size = -1.0: it should be greater than 0."),
        ({"size": [1]}, "piece.size = [1]: it should be a valid number or a valid string."),
        ({"sizes": {"a": [1, 0]}}, "piece.sizes.a.1 = 0: it should be greater than 0."),
        ({"sizes": {"a": float("inf")}}, "piece.sizes.a = inf: it should be a finite number."),
    ],
)
def test_a_key_of_several_types_is_explained_without_their_names(entries, message):
    with pytest.raises(ConfigError) as refusal:
        construct(Piece, "piece", entries)
    assert str(refusal.value) == message


def test_a_users_piece_gets_quoted_text_as_its_keys_type_asks():
    class Mine:
        def __init__(self, label: str, gains: list[float], untyped=1.0):
            self.given = label, gains, untyped

    entries = {"label": "007", "gains": ["007", 0.5], "untyped": "1e3"}
    assert construct(Mine, "kernel", entries).given == ("007", [7, 0.5], 1000)
