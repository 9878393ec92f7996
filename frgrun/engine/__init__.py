"""What all schemes share: the problem, the search over grids, the flow loop, and responses."""
