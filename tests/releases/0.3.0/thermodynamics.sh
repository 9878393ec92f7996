# An equation of state, whose columns are read by name. Without a Yukawa coupling the quarks are a
# free, massless gas, and they alone feel mu.
frgrun -m equation=quark_meson equation.thermodynamics=true equation.yukawa=0 equation.lam=0 \
    equation.m2=400 equation.temperature=0.4 equation.mu=0.1 flow.kappa_ir=0.005 flow.n_scales=2 \
    'references=[]' plots=false hydra.sweep.dir=gas
frgrun report gas --equation-of-state
python -c "
import csv, json, math
(row,) = csv.DictReader(open('gas/equation_of_state.csv'))
density = 2 * (0.1 * 0.4**2 + 0.1**3 / math.pi**2)
assert abs(float(row['quark_density_GeV3']) / density - 1) < 1e-4, row
metrics = json.load(open('gas/0/metrics.json'))
assert abs(metrics['observables']['chi4'][0] * 27 * math.pi**2 / 4 - 1) < 1e-2
assert metrics['left_out']
"
