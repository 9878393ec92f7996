"""The method: the problem, the surrogates, the search for a grid, and the one flow loop."""
