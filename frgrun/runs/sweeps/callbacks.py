"""The user's Hydra callbacks around each job of a sweep.

Hydra would call them while it lists the jobs, before any has run. So what it hands them is
recorded then, and they are called with it when the job really starts and ends.
"""

from collections.abc import Callable, Iterator
from contextlib import chdir, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra._internal.callbacks import Callbacks
from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import JobReturn, env_override
from omegaconf import DictConfig

from frgrun.config.compose import register_resolvers


@dataclass(frozen=True)
class JobCallbacks:
    """The callbacks, and Hydra's account of one job."""

    callbacks: Callbacks
    config: DictConfig
    job_return: JobReturn

    def start(self, task: Callable[..., Any]) -> None:
        with self._as_in_the_job():
            self.callbacks.on_job_start(config=self.config, task_function=task)

    def end(self, directory: Path, metrics: dict[str, Any]) -> None:
        """A flow that failed still counts as completed to Hydra; its metrics say how it went."""
        self.job_return.return_value = directory, metrics
        with self._as_in_the_job():
            self.callbacks.on_job_end(config=self.config, job_return=self.job_return)

    @contextmanager
    def _as_in_the_job(self) -> Iterator[None]:
        register_resolvers()
        previous = HydraConfig.instance().cfg
        HydraConfig.instance().set_config(self.config)
        try:
            with (
                chdir(str(self.job_return.working_dir)),
                env_override(self.config.hydra.job.env_set),
            ):
                yield
        finally:
            HydraConfig.instance().cfg = previous


class Postponed(Callbacks):
    """Stands in for the user's callbacks while Hydra lists the jobs.

    `by_folder` then holds the calls that are due for each job. It stays empty if there are none.
    """

    def __init__(self, real: Callbacks) -> None:
        super().__init__()
        self._real, self.by_folder = real, dict[Path, JobCallbacks]()

    def on_job_end(self, config: DictConfig, job_return: JobReturn, **options: Any) -> None:
        if self._real.callbacks:
            folder = Path(config.hydra.runtime.output_dir)
            self.by_folder[folder] = JobCallbacks(self._real, config, job_return)
