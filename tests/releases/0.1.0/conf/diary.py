"""A Hydra callback that writes down what it hears, and whether the job's result exists by then."""

from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from hydra.experimental.callback import Callback


class Diary(Callback):
    def __init__(self, path):
        self.path, self.jobs_seen = path, 0

    def write(self, *words):
        with open(self.path, "a") as stream:
            print(*words, file=stream)

    def on_multirun_start(self, config, **options):
        self.write("sweep starts")

    def on_job_start(self, config, **options):
        folder = Path(HydraConfig.get().runtime.output_dir)
        self.write("job", config.equation.lam, "starts", (folder / "metrics.json").exists())

    def on_job_end(self, config, job_return, **options):
        self.jobs_seen += 1
        folder, metrics = job_return.return_value
        written = (folder / "metrics.json").exists()
        self.write("job", job_return.cfg.equation.lam, "ends", written, metrics["status"])

    def on_multirun_end(self, config, **options):
        self.write("sweep ends after", self.jobs_seen)
