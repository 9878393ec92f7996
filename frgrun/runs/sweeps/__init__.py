"""Sweeps. Hydra lists the jobs, and each runs in a process whose death costs no other job."""
