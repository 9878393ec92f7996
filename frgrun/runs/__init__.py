"""One job from its config to its folder, a stored run, sweeps; signals and progress."""
