# Hydra's callbacks fire once each, around the sweep and around each job. lam = -1 is refused.
export PYTHONPATH="$PYTHONPATH:$PWD/conf"
cat > expected <<'END'
sweep starts
job 1 starts False
job 1 ends True ok
job -1 starts False
job -1 ends True failed
END

sweep() {
    code=0
    frgrun -m kernel=matern equation.n_sites=4 equation.m2=0.5 equation.lam=1,-1 \
        'references=[]' plots=false +hydra.callbacks.diary._target_=diary.Diary \
        +hydra.callbacks.diary.path="$1" hydra/launcher="$@" || code=$?
    test $code = 1
}

sweep basic
echo 'sweep ends after 2' | cat expected - | diff - basic

for launcher in 'joblib hydra.launcher.n_jobs=2' submitit_local; do
    set -- $launcher
    sweep "$@"
    head -1 "$1" | grep 'sweep starts'
    tail -1 "$1" | grep 'sweep ends'
    diff <(sort expected) <(head -n -1 "$1" | sort)
done
