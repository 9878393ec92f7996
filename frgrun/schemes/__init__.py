"""The discretisations. Each is a folder with a subclass of `engine.scheme.Scheme`, and is found.

| Scheme | Equations | The Gaussian process |
|---|---|---|
| `dense` | a potential on a finite lattice | conditioned on all nodes at once |
| `banded` | the same, with further functions | each node conditioned on its neighbours |
| `conservative` | a potential that can turn flat | those stencils, in a conservation law of U' |
| `spectral` | a fixed point | a Chebyshev series |
| `sources` | a potential of two fields | those stencils, on its Legendre transform |
| `sites` | a functional on a lattice | a sum of terms on nearby sites, in NumPy |
| `responses` | an effective action on a lattice | the same sum, on the mean fields of sources |
| `functional` | any other functional | a finite expansion, differentiated by JAX |

`potential` holds what the first three share.
"""
