"""What the search over grids asks of a scheme: the second of its three parts."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar

from frgrun.engine.solution import Solution
from frgrun.equations.base.lessons import Lessons


class GridSequence(ABC):
    ends_by_itself: ClassVar[bool] = False
    """Whether the search is to solve all its `grids`, and keep those that it leaves in `finished`.
    Otherwise the search stops once two agree."""

    @abstractmethod
    def grids(self, finished: list[Solution]) -> Iterator[Solution]:
        """Ever finer ones. Each is solved, and if that went well appended to `finished`, before
        the next is asked for."""

    def lessons(self, solution: Solution, is_last: bool) -> Lessons:
        """What a flow's failure shows, on a first grid or else on the last that is tried."""
        return Lessons()

    def count(self, solution: Solution) -> int:
        """The `sampler.n` that its grid stands for."""
        return len(solution.fields)

    def is_refinement(self, coarse: Solution, fine: Solution) -> bool:
        """Whether the `fine` grid is surely the better, so that their agreement is no accident."""
        return True

    def suits(self, grid: Solution, neighbour: Solution) -> bool:
        """Whether a `grid` serves a nearby problem, which has been solved on it, as well as its
        own. If not, a new search gets that equation among its problem's `nearby` ones."""
        return True

    def misses_detail(self, coarse: Solution, fine: Solution) -> bool:
        """Whether two grids differ somewhere that their observables do not show."""
        return False
