"""With the paper's scheme the window is 5, and `sampler.window=null` asks for what V needs."""

import frgrun

WIDE = ["equation.lam=0.05", "equation.m2=0.1", "equation.sources=[0.01,1.0,2.5]"]
QUICK = ["sampler.n=200", "flow.n_scales=11", "references=[]", "plots=false"]

for no_window in ("sampler.window=null", "~sampler.window"):
    run = frgrun.run(*WIDE, *QUICK, "equation.n_sites=4", no_window)
    assert 10.5 < run["collocation/fields"].max() < 11.5, run["collocation/fields"].max()

run = frgrun.run("equation.n_sites=4", "equation.m2=-0.5", *QUICK)
assert run["collocation/fields"].max() == 5 and run.config["sampler"]["window"] == 5
