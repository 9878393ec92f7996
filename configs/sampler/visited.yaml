# the lattice fields that your own equation's drift and diffusion visit
_target_: frgrun.samplers.Visited
n: null # the most fields, of which the basis needs 7 for each function: 2100, or fewer on many sites
window: null # in their place, fields that fill this range: 3 for -3 to 3, or [0.5, 3]
fields: null # or those in this file, one to a row
