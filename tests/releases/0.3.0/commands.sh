# A fixed point of one's own.
frgrun tricritical.yaml hydra.run.dir=point
python -c "
import json
metrics = json.load(open('point/metrics.json'))
found = metrics['observables']
assert found['relevant_directions'] == 2 and abs(found['omega'] - 0.237311) < 1e-5, found
assert abs(found['curvature_at_0'] - 0.0148375) < 1e-6 and metrics['guess']
assert not metrics['gaussian']
"

# Derivatives of the free field's m = source / m2, and the errors of its responses.
frgrun equation=wetterich_zero_dim equation.m2=2 equation.lam=0 equation.sources=0.4 \
    derivative.by=equation.m2 derivative.order=2 plots=false hydra.run.dir=free
echo 0.3 > sources.txt
frgrun evaluate free sources.txt --respond --errors > responses.csv
python -c "
import csv, json
metrics = json.load(open('free/metrics.json'))
(first,), (second,) = metrics['derivatives']['magnetization']
assert abs(first + 0.1) < 1e-5 and abs(second - 0.1) < 1e-4, (first, second)
assert metrics['derivatives_by'] == 'equation.m2'
assert metrics['derivatives_error']['magnetization'][0][0] < 1e-4
(row,) = csv.DictReader(open('free/observables.csv'))
assert abs(float(row['d1_magnetization']) + 0.1) < 1e-5
(row,) = csv.DictReader(open('responses.csv'))
assert abs(float(row['phi_0']) - 0.15) <= float(row['phi_0_error']) < 1e-4, row
"
