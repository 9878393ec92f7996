# an offset plus correlated noise, squashed into a window
_target_: frgrun.samplers.RandomLattice
n: 1000
window: null # what the potential needs
offset: 1.0
amplitude: 0.6
