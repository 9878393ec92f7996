# an offset plus correlated noise, squashed into a window
_target_: frgrun.samplers.RandomLattice
n: null # 900, and down to 400 on rings of more than 32 sites
window: null # what the potential needs
offset: 1.1
amplitude: null # 0.55, or 1.2 in deep wells
