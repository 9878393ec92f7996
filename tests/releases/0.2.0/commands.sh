# A run from a file, repeated with a change, and tuned.
frgrun my_run.yaml hydra.run.dir=first
frgrun repeat first equation.m2=1.5 --out second
frgrun tune --vary equation.m2=0:2 --until magnetization=0.08 my_run.yaml hydra.run.dir=tuned
python -c "
import json
first, second, tuned = (
    json.load(open(folder + '/metrics.json')) for folder in ('first', 'second', 'tuned')
)
m = [metrics['observables']['magnetization'][0] for metrics in (first, second, tuned)]
assert m[0] > m[2] > m[1] and abs(m[2] - 0.08) < 1e-5, m
assert 0.5 < tuned['tuned']['equation.m2'] < 1.5
"
