"""The derivative expansion of the O(N) model: its terms, and the flows that follow from them.

`terms` lists what the effective action holds. `derive` turns such a list into polynomials, once,
and `make flows` stores those in `tables/`. `flows` evaluates them in a run.
"""
