# One Slurm array for the sweep. Add hydra.launcher.partition=... and account=... as needed.
defaults:
  - submitit_slurm

timeout_min: 30
cpus_per_task: 2
mem_gb: 4
array_parallelism: 64
# A job gets this many seconds before its time limit to write the scales so far.
signal_delay_s: 30
