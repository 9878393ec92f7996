"""Momentum sums and integrals: the loops that the flow equations are made of."""
