# an offset plus correlated noise, squashed into a window
_target_: frgrun.samplers.RandomLattice
n: 900
window: null # what the potential needs
offset: 1.1
amplitude: null # 0.55, or 1.2 in deep wells
