"""A progress bar on a terminal, and nothing elsewhere."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from frgrun.engine.trajectory import Progress


@contextmanager
def progress_bar(wanted: bool) -> Iterator[Progress | None]:
    """Yields a function of kappa and the fraction done, or None if no bar is shown."""
    if not (wanted and sys.stderr.isatty()):
        yield None
        return
    from tqdm import tqdm  # Only a terminal needs it.

    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}"
    with tqdm(
        total=1.0, bar_format=layout, leave=False, ncols=64, nrows=2, miniters=0, desc="starting"
    ) as bar:

        def show(kappa: float, done: float) -> None:
            bar.set_description_str(f"kappa = {kappa:<9.3g}", refresh=False)
            bar.n = min(max(done, 0.0), 1.0)
            bar.update(0)

        yield show
