"""Finding the parameters at which a run meets a target."""
