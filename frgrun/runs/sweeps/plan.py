"""Hydra's part in a sweep: it lists the jobs, with their configs and folders."""

import copy
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra._internal.callbacks import Callbacks
from hydra._internal.hydra import Hydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.core.utils import JobReturn, JobStatus, env_override
from hydra.types import HydraContext
from omegaconf import DictConfig, OmegaConf, open_dict, read_write

from frgrun.config.compose import resolved
from frgrun.errors import ConfigError
from frgrun.runs.sweeps.callbacks import Postponed
from frgrun.runs.sweeps.task import Task

BASIC = "hydra._internal.core_plugins.basic_launcher.BasicLauncher"


def list_tasks(
    hydra: Hydra, config: DictConfig, callbacks: Postponed, config_dirs: Sequence[str]
) -> list[Task]:
    """The sweep's jobs, not yet run. Hydra's basic launcher is made to describe each one."""
    config = copy.deepcopy(config)
    with read_write(config.hydra), open_dict(config.hydra):
        config.hydra.launcher = {"_target_": BASIC}
    tasks = launch(hydra, config, callbacks, lambda job: as_task(job, config_dirs), dry=True)
    if len({task.directory for task in tasks}) < len(tasks):
        raise ConfigError(
            "hydra.sweep.subdir gives several jobs one folder. Put each swept key in it, or "
            "${hydra.job.num}."
        )
    return tasks


def launch(
    hydra: Hydra,
    config: DictConfig,
    callbacks: Callbacks,
    function: Callable[[DictConfig], Any],
    dry: bool = False,
) -> list[Any]:
    """What `function` returns for each job, under the config's sweeper and launcher.

    `dry` says that `function` only lists the jobs. Hydra then skips its check of every config
    beforehand, which would compose each one twice.
    """
    context = HydraContext(hydra.config_loader, callbacks)
    sweeper = Plugins.instance().instantiate_sweeper(
        config=config, hydra_context=context, task_function=function
    )
    is_plain = config.hydra.output_subdir is None and not config.hydra.job.chdir
    if dry and is_plain and not config.hydra.callbacks:
        sweeper.launcher = _Lister(hydra, config, function)  # type: ignore[assignment]
    if dry:
        sweeper.validate_batch_is_legal = lambda batch: None  # type: ignore[method-assign]
    overrides: Any = OmegaConf.to_container(config.hydra.overrides.task)
    return [result.return_value for batch in sweeper.sweep(overrides) for result in batch]


@dataclass
class _Lister:
    """What Hydra's basic launcher does for a job that has no callbacks and no files of Hydra's. It
    leaves out the copies of the config, which would take most of the time."""

    hydra: Hydra
    config: DictConfig
    function: Callable[[DictConfig], Any]

    def launch(self, batch: Sequence[Sequence[str]], initial_job_idx: int) -> list[JobReturn]:
        returns, previous = [], HydraConfig.instance().cfg
        for number, overrides in enumerate(batch, initial_job_idx):
            job = self.hydra.config_loader.load_sweep_config(self.config, list(overrides))
            HydraConfig.instance().cfg, own = job, job.hydra  # type: ignore[assignment]
            own.job.id = own.job.num = number
            own.runtime.output_dir = os.path.abspath(
                Path(str(own.sweep.dir), str(own.sweep.subdir))
            )
            Path(own.runtime.output_dir).mkdir(parents=True, exist_ok=True)
            with env_override(own.job.env_set):
                returns.append(
                    JobReturn(status=JobStatus.COMPLETED, _return_value=self.function(job))
                )
        HydraConfig.instance().cfg = previous
        return returns


def as_task(job: DictConfig, config_dirs: Sequence[str]) -> Task:
    """The job that Hydra has just launched."""
    hydra = HydraConfig.get()
    try:
        config: dict[str, Any] | str = resolved(job)
    except ConfigError as error:
        config = str(error)
    directory, overrides = Path(hydra.runtime.output_dir), list(hydra.overrides.task)
    environment = {str(name): os.environ[str(name)] for name in hydra.job.env_set}
    return Task(directory, config, overrides, list(config_dirs), environment)
