# Command lines, and the user's YAML.
frgrun --version | grep -E '^frgrun [0-9]+\.[0-9]+\.[0-9]+$'

# A null window, given in a file, is what the potential needs; also when the run is repeated.
WIDE="equation.lam=0.05 equation.m2=0.1 equation.sources=[2.5] equation.n_sites=4 sampler.n=100
      flow.n_scales=3 references=[] plots=false"
frgrun --config-dir conf --config-name no_window $WIDE hydra.run.dir=from_file
frgrun repeat from_file --out again
python -c "
import h5py
for folder in ('from_file', 'again'):
    assert h5py.File(folder + '/run.h5')['collocation/fields'][()].max() > 10, folder
"

# The evaluation of a stored run.
printf '0,0,0,0\n1,1,1,1\n' > fields.csv
frgrun evaluate again fields.csv --kappa 2 --gradient --decimal point > values.csv
test "$(wc -l < values.csv)" = 3
head -1 values.csv | grep value,std

# A faulty regulator is a failed run, with exit code 1.
code=0
frgrun -cd conf kernel=matern regulator._target_=faulty.Regulator hydra.run.dir=faulty 2> said || code=$?
test $code = 1
grep 'check its formula' said
