import os

from frgrun.runs.sweeps import queue


def test_a_users_filters_for_squeue_hide_no_job(tmp_path, monkeypatch):
    script = '#!/bin/sh\n[ -n "$SQUEUE_STATES$SQUEUE_PARTITION" ] || echo "7_0 $SLURM_CONF"\n'
    (tmp_path / "squeue").write_text(script)
    (tmp_path / "squeue").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    for name in ("SQUEUE_STATES", "SQUEUE_PARTITION", "SLURM_CONF"):
        monkeypatch.setenv(name, "mine")
    assert queue._queued(["7_0", "7_1"]) == {"7_0", "mine"}
