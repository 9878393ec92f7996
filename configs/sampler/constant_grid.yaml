# constant fields across a window
_target_: frgrun.samplers.ConstantGrid
n: null # 200; with kernel=matern, as many as the tolerance needs
window: null # what the potential needs
preferred_window: null # a preset's default for the window, unless its edge lies on a hump of the potential
