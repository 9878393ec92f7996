"""`make benchmark`: times and peak memory, side by side. Name parts to run only those."""

import re
import subprocess
import sys
import tempfile
import timeit
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
from threadpoolctl import threadpool_limits

import frgrun
from frgrun.checks.references import lpa
from frgrun.engine.search import Search
from frgrun.equations.base import PotentialEquation
from frgrun.loops.local import Local
from frgrun.results import hdf5
from tests.benchmarks.functional_pdes import pde_sites, pdes_against_monte_carlo
from tests.benchmarks.functional_speed import against_monte_carlo, inversions, lattice_fields
from tests.benchmarks.measure import RACE, fresh_run, process, publish, race, sweep
from tests.benchmarks.plain_script import f_pi
from tests.benchmarks.two_fields import two_fields
from tests.support import FRGRUN, RING, ROOT, problem

TRANSCRIPTION = """
import os, signal, time, numpy as np
from tests.benchmarks.transcription import transcribe

def end(outcome):
    print(time.perf_counter() - start, outcome, flush=True)
    os._exit(0)

signal.signal(signal.SIGALRM, lambda *_: end("unfinished"))
signal.setitimer(signal.ITIMER_REAL, {limit})
start = time.perf_counter()
transcribe(-1.5, 1.0, 32, 800, np.linspace(100, 1e-10, 1001), 1e-11, 1e-8)
end("finished")
"""

BASELINE = "8754cac"
WAITS = (
    "",
    "kernel=nope",
    "kernel=matern equation.m2=-0.5",
    "equation=wetterich_lattice_bmw",
    "equation=wetterich_zero_dim",
    "equation=polchinski_gaussian",
    "equation=wetterich_continuum",
    "equation=wetterich_lattice_fields kernel=cluster",
    "equation=wetterich_infinite",
    "equation=wetterich_infinite regulator=exponential",
    "equation=wetterich_infinite equation.lattice=true",
    "kernel=matern equation.dim=3",
    "equation=quark_meson",
    "equation=quark_meson equation.temperature=0.005 equation.mu=0.286",
    "docs/examples/gross_neveu.yaml",
    "equation=fixed_point",
    "equation=fixed_point plots=false",
    "equation=fixed_point equation.truncation=de2 regulator=exponential equation.optimise=true",
)
TUNINGS = {
    "the cubic lattice's critical m2": "--vary equation.m2=-14:-11 --until critical "
    "equation=wetterich_infinite equation.lattice=true equation.lam=187.6367",
    "the quark-meson fit": "--vary equation.m2=0.5:0.8 --vary equation.lam=2:40 "
    "--vary equation.sources=0.001:0.003 --until magnetization=0.093 --until mass_radial=0.52 "
    "--until mass_goldstone=0.138 equation=quark_meson",
}
THERMODYNAMICS = "equation=quark_meson equation.thermodynamics=true"
DERIVATIVES = (
    *(f"docs/examples/diffrg.yaml equation.temperature={t}" for t in (0.01, 0.2)),
    "equation=wetterich_infinite derivative.by=equation.sources derivative.order=4",
    "equation=quark_meson equation.temperature=0.15 derivative.by=equation.temperature",
    f"{THERMODYNAMICS} equation.temperature=0.16",
    f"{THERMODYNAMICS} equation.temperature=0.12 equation.mu=0.2",
    f"{THERMODYNAMICS} equation.temperature=0 equation.mu=0.32",
)
SCRIPTED = (
    (0.15, 0.2, (40, 60)),
    (0.2, 0, (40, 60)),
    (0.05, 0.25, (60, 90)),
    (0.01, 0.28, (200, 300)),
)
MANY = (
    f"{THERMODYNAMICS} equation.temperature=0.16 equation.mu=0.1",
    "equation=wetterich_infinite equation.truncation=lpa_prime",
)
TIMES = ["solve s", "compile s", "start-up s", "whole s", "peak MB"]


def times(record):
    seconds = record.metrics["seconds"]
    return [
        *(seconds[k] for k in ("solve", "compile", "startup", "wall")),
        record.metrics["megabytes"],
    ]


def defaults():
    names = (
        "wetterich_lattice",
        "polchinski_gaussian",
        "wetterich_gaussian",
        "wetterich_continuum",
    )
    rows = ([name, *times(fresh_run(f"equation={name}"))] for name in names)
    publish(
        "speed_defaults",
        "The paper's four flows, with checks and references",
        ["equation", *TIMES],
        rows,
    )


def transcription():
    """The transcription gets 30 times frgrun's time. If it needs more, the ratio is a bound."""
    ours = times(fresh_run("references=[]"))
    script = TRANSCRIPTION.format(limit=30 * ours[0])
    out, wall, megabytes = process([sys.executable, "-c", script])
    seconds, outcome = float(out.split()[0]), out.split()[1]
    plain = [seconds, 0.0, wall - seconds, wall, megabytes]
    ratios = [b / a if a else None for a, b in zip(ours, plain)]
    rows = [["frgrun", *ours], [f"plain transcription, {outcome}", *plain], ["ratio", *ratios]]
    publish("speed_transcription", "The paper's lattice scheme (target: 20)", ["", *TIMES], rows)


def unpack_baseline(folder):
    """Whether the baseline's code could be put there."""
    archive = subprocess.run(["git", "archive", BASELINE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        print(f"The commit {BASELINE} is not in this clone, so there is no comparison with it.")
        return False
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    for cwd in (folder, ROOT):  # This fills the caches of compiled modules.
        words = f"equation=wetterich_zero_dim hydra.run.dir={folder}/run overwrite=true"
        process([*FRGRUN, *words.split()], cwd)
    return True


def phase_diagram():
    """The commands of `make phase-diagram`, in turn with the baseline's code. A machine's speed
    drifts within minutes, so the sweep is done in four parts, each with some values of mu."""
    recipe = subprocess.check_output(["make", "--dry-run", "phase-diagram"], cwd=ROOT, text=True)
    words = [word for word in recipe.split() if re.match("equation|flow|hydra[./]launcher", word)]
    potentials = next(word for word in words if word.startswith("equation.mu="))
    words = [*FRGRUN, "-m", "plots=false", *(word for word in words if word != potentials)]
    seconds, megabytes = np.zeros(2), np.zeros(2)
    with tempfile.TemporaryDirectory() as folder:
        if not unpack_baseline(folder):
            return
        for part, (k, cwd) in product(range(4), enumerate((folder, ROOT))):
            mu = ",".join(potentials.partition("=")[2].split(",")[part::4])
            out = f"{folder}/sweep_{k}/{part}"
            _, took, peak = process([*words, f"equation.mu={mu}", f"hydra.sweep.dir={out}"], cwd)
            seconds[k], megabytes[k] = seconds[k] + took, max(megabytes[k], peak)
        for k, cwd in enumerate((folder, ROOT)):
            drawn = process([*FRGRUN, "report", f"{folder}/sweep_{k}", "--phase-diagram"], cwd)
            assert drawn[0].startswith("Written")
            seconds[k] += drawn[1]
    row = [*seconds.tolist(), float(seconds[1] / seconds[0]), *megabytes.tolist()]
    header = ["then s", "now s", "ratio", "then MB", "now MB"]
    publish("speed_phase_diagram", f"400 points against {BASELINE} (target: 0.5)", header, [row])


def derivatives():
    rows = []
    for words in DERIVATIVES:
        seconds = (metrics := fresh_run(words).metrics)["seconds"]
        found = (seconds.get(part) for part in ("solve", "derivatives", "wall"))
        rows.append([words, *found, metrics["megabytes"]])
    header = ["run", "solve s", "derivatives s", "whole s", "peak MB"]
    publish("speed_derivatives", "Derivatives, thermodynamics and DiFfRG's model", header, rows)


def waiting():
    """Whole processes, with figures and default references, in turn with those of the baseline."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        if not unpack_baseline(folder):
            return
        output = [f"hydra.run.dir={folder}/run", "overwrite=true"]
        for words in WAITS:
            command = [*FRGRUN, *words.split(), *output]
            before, now = np.array([process(command, cwd)[1:] for cwd in (folder, ROOT)])
            seconds, memory = np.transpose([before, now, now / before]).tolist()
            rows.append([words or "the main job", *seconds, *memory])
    header = ["run", "then s", "now s", "ratio", "then MB", "now MB", "ratio"]
    title = f"Whole processes against {BASELINE} (target: 1.1)"
    publish("speed_waiting", title, header, rows)


def work_precision():
    """Each method gets its fastest setting. Both run in this process and compile nothing."""
    posed = problem("kernel=matern equation.m2=-1 flow.n_scales=2 flow.kappa_uv=100")

    def gp(n, tolerance):
        solver = replace(posed.solver, rtol=tolerance / 10, atol=tolerance)
        sized = replace(posed, sampler=replace(posed.sampler, n=n), solver=solver)
        return Search(sized).solve().observables

    def differences(n, tolerance):
        return lpa.on_grid(posed.equation, posed.flow.scales, n, tolerance)

    sizes = {gp: range(60, 160, 10), differences: (*range(300, 1300, 100), 1400, 1700, 2000)}
    truth = {"susceptibility": RING[1]["lpa"]["susceptibility"]}
    rows = race(sizes, (1e-5, 1e-6, 1e-7, 1e-8, 1e-9), truth, (1e-2, 1e-3, 3e-4))
    title = "Work against precision at m2 = -1, the GP's pilot grid included (target: 0.7 at 1e-3)"
    publish("speed_work_precision", title, RACE, rows)


def plain_script():
    """A warm `frgrun.solve`, in turn with the script on two grids. Each time is the least of 15."""
    rows = []
    for temperature, mu, grids in SCRIPTED:
        ours = partial(frgrun.solve, "quark_meson", temperature=temperature, mu=mu)
        calls = ours, *(partial(f_pi, temperature, mu, n) for n in grids)
        seconds = np.min([[timeit.timeit(f, number=1) for f in calls] for _ in range(15)], axis=0)
        truth = ours(tolerance={"magnetization": 1e-7})["magnetization"][0]
        errors = abs(np.array([ours()["magnetization"][0], calls[-1]()]) / truth - 1)
        own, script = 1e3 * seconds[0], 1e3 * seconds[1:].sum()
        rows.append([temperature, mu, *map(float, (own, script, own / script, *errors))])
    header = ["T", "mu", "frgrun ms", "script ms", "ratio", "frgrun's error", "script's error"]
    publish("speed_plain_script", "One flow (targets: 4, and 1 in the last row)", header, rows)


def many_flows():
    """Whole runs without a figure, in turn with the baseline's code: the least of three."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        if not unpack_baseline(folder):
            return
        output = ["plots=false", f"hydra.run.dir={folder}/run", "overwrite=true"]

        def measured(words, cwd):
            _, wall, megabytes = process([*FRGRUN, *words.split(), *output], cwd)
            return hdf5.read(f"{folder}/run").metrics["seconds"]["total"], wall, megabytes

        for words in MANY:
            rounds = [[measured(words, cwd) for cwd in (folder, ROOT)] for _ in range(3)]
            then, now = np.min(rounds, axis=0)
            rows.append([words, *now.tolist(), *(now / then)[:2].tolist()])
    header = ["run", "run s", "process s", "MB", "ratio of runs", "of processes"]
    publish(
        "speed_many_flows", f"Flows in lockstep against {BASELINE} (target: 0.35)", header, rows
    )


def other_flows():
    """Each with its own estimates and default references, and no figure."""
    rows = []
    for words in (
        "equation=wetterich_infinite",
        "equation=wetterich_infinite equation.n_components=4",
        "equation=wetterich_infinite equation.temperature=0.1",
        "equation=wetterich_infinite regulator=exponential",
        "equation=wetterich_infinite equation.lattice=true",
        "kernel=matern equation.dim=3",
        "equation=quark_meson",
        "equation=quark_meson equation.temperature=0.005 equation.mu=0.286",
        "docs/examples/gross_neveu.yaml",
    ):
        rows.append([words, *times(fresh_run(words))])
    publish("speed_other_flows", "Large and infinite volumes", ["run", *TIMES], rows)


def fixed_point():
    """Beside frgfp, whose compiled code is cached from its first run on."""
    peer = [ROOT / ".venv-peer" / "bin" / "python", ROOT / "tests" / "benchmarks" / "peer.py"]
    if not peer[0].exists() or subprocess.run(peer, capture_output=True).returncode:
        print("frgfp is not installed in .venv-peer, so there is no comparison with it.")
        return
    posed, ours, theirs = problem("equation=fixed_point"), [], []
    for _ in range(7):
        record, (out, wall, megabytes) = fresh_run("equation=fixed_point"), process(peer)
        with threadpool_limits(1):
            warm = timeit.timeit(lambda: Search(posed).solve(), number=1)
        found = record.datasets["observables/du_drho"][0], float(out.split()[0])
        assert np.allclose(found, -0.18606424947, rtol=0, atol=5e-12)
        ours.append([*times(record)[-2:], 1e3 * warm])
        theirs.append([wall, megabytes, 1e3 * float(out.split()[1])])
    ours, theirs = np.median([ours, theirs], axis=1)
    with tempfile.TemporaryDirectory() as empty:
        cold = process(["env", f"NUMBA_CACHE_DIR={empty}", *peer])[1:]
    rows = [["frgrun", *ours], ["frgfp", *theirs], ["ratio", *(ours / theirs)]]
    rows.append(["frgfp's first run", *cold, None])
    header = ["", "whole s", "peak MB", "warm solve ms"]
    publish("speed_fixed_point", "Ising's LPA fixed point (target: 0.33)", header, rows)


def critical():
    rows = []
    orders = ["de2", *(f"de4 equation.n_components={n}" for n in (1, 3))]
    optimised = ("", " equation.optimise=true")
    for words in ("", *(f"equation.truncation={a}{b}" for a in orders for b in optimised)):
        regulator = "regulator=exponential" * bool(words)
        rows.append(
            [words or "LPA", *times(fresh_run(f"equation=fixed_point {regulator} {words}"))]
        )
    for name, words in TUNINGS.items():
        rows.append([name, None, None, None, *times(fresh_run(f"tune {words}"))[-2:]])
    publish("speed_critical", "Fixed points and tuning", ["run", *TIMES], rows)


def own_models():
    """The running Z against LPA for the same model, and ten functions against one."""
    running = "docs/examples/running_z.yaml"
    plain = "equation=wetterich_infinite equation.n_components=4 equation.m2=-0.2 "
    plain += "equation.sources=0.001 flow.kappa_ir=0.02"
    runs = {
        "running Z": running,
        "plain LPA": plain,
        "one function": coupled_functions(1),
        "ten functions": coupled_functions(10),
    }
    others = ("yukawa_zero_dim", "smooth_regulator", "quarks_running_z", "chiral_ising")
    runs |= {name: f"docs/examples/{name}.yaml" for name in (*others, "tricritical")}
    rounds = [[times(fresh_run(words)) for words in runs.values()] for _ in range(3)]
    found = dict(zip(runs, np.median(rounds, axis=0).tolist()))
    rows = [[name, *row] for name, row in found.items()]
    for more, less in (("running Z", "plain LPA"), ("ten functions", "one function")):
        rows.append([f"{more} / {less}", found[more][0] / found[less][0], *[None] * 4])
    publish("speed_own_models", "Own models (targets: 3 and 30)", ["run", *TIMES], rows)


def coupled_functions(count):
    """Each diffuses with U's propagator, is driven by the next, and acts back on U."""
    names = [f"H{k}" for k in range(count)]
    words = "equation=potential_flow equation.m2=0.1 equation.sources=0.01 "
    words += f"equation.rate=k^4/60*(1/(k^2+d2U)-({'+'.join(names)})/{count})"
    for k, (name, following) in enumerate(zip(names, names[1:] + names[:1])):
        words += f" equation.functions.{name}.start=1+phi^2/{k + 2}"
        words += f" equation.functions.{name}.rate=k^4/60*({following}-d2{name}/(k^2+d2U)^2)"
    return words


def sensitivities():
    """BMW's closed form against the complex step that an equation gets without one."""
    equation = problem("equation=wetterich_lattice_bmw").equation
    local = Local(
        np.linspace(0, 1, 100), equation.orders, np.ones((4, 100, equation.contents.n_functions))
    )
    rows = [
        [
            name,
            1e3 * min(timeit.repeat(partial(owner.sensitivities, equation, 1.0, local), number=1)),
        ]
        for name, owner in (("closed form", type(equation)), ("complex step", PotentialEquation))
    ]
    publish("speed_sensitivities", "BMW's sensitivities on 100 nodes", ["", "ms"], rows)


def growth():
    rows = []
    for words, key, usual in (
        ("equation=polchinski_gaussian", "sampler.n", 1000),
        ("equation=wetterich_gaussian", "sampler.n", 1000),
        ("equation=wetterich_gaussian", "features.p_max", 20),
        ("kernel=spectral_cos equation.m2=-0.5", "equation.n_sites", 32),
        ("kernel=matern equation.m2=-0.5", "equation.n_sites", 32),
    ):
        small, large = (times(fresh_run(f"{words} {key}={n}")) for n in (usual, 10 * usual))
        work = (large[0] - large[1]) / (small[0] - small[1])
        rows.append([words, f"{key}={10 * usual}", *large, work, large[-1] / small[-1]])
    header = ["run", "size", *TIMES, "work ratio", "memory ratio"]
    title = "Ten times the usual size (work: the solve without start-up and compilation)"
    publish("speed_growth", title, header, rows)


def small_jobs():
    rows = []
    for key, first in (("sampler.n", 100), ("equation.m2", 1)):
        jobs = sweep(f"equation=polchinski_gaussian {key}=range({first},{first + 20})")
        names = ("startup", "compile", "solve", "total")
        seconds = np.array([[job["seconds"][name] for name in names] for job in jobs])
        rows.append([key, "first", *seconds[0].tolist()])
        rows.append([key, "median of the rest", *np.median(seconds[1:], axis=0).tolist()])
    header = ["swept", "job", "start-up s", "compile s", "solve s", "total s"]
    publish("speed_sweep", "Twenty small jobs in one sweep", header, rows)


STUDIES = (waiting, defaults, work_precision, plain_script, many_flows, other_flows)
STUDIES += (own_models, fixed_point, critical, sensitivities, growth, small_jobs, transcription)
STUDIES += (lattice_fields, inversions, against_monte_carlo, derivatives, two_fields, phase_diagram)
STUDIES += (pde_sites, pdes_against_monte_carlo)
PARTS = {part.__name__: part for part in STUDIES}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
