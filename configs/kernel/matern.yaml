# the accurate choice on constant fields; finds its own grid
_target_: frgrun.kernels.Matern
mean: null
nugget: null
nu: 3.5
length: null
neighbours: 4
rank: 250
