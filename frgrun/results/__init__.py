"""A run's files: `run.h5`, and the summary, tables and figures that are made from that file alone.

Nothing here solves an equation, so `frgrun report` can rebuild every output of a stored run.
"""
