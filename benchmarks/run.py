"""Measure psrvel's speed and memory. Run it on an idle machine; JAX's best device is used.

Each part runs in a process of its own, with an empty compilation cache. --only chooses among them:

    paper, today, large       the paper's sample, `compare atnf` and 2,000 mock pulsars, against release 1.2.0
    full_compare, normal, recycled, old_mock, radial_mock       each sample under `full`, likewise
    versus_baseline, full_fit, orbits       against NumPy with emcee and dynesty, and against galpy
    listed                                  the cost of a listing threshold
    scaling, full_scaling, memory_growth    up to 10,000 pulsars, up to 1,570 under `full`, and repeated fits
    main_job, gradient, quadrature          the paper's four models, one evaluation, and the tables
"""

import argparse
import io
import json
import os
import resource
import signal
import subprocess
import sys
import tarfile
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

HERE = Path(__file__).parent
RELEASE = "6c8e691"  # 1.2.0
DAY = 86_400.0
TRUTH = ("w1=0.8", "sigma1=175", "sigma2=700", "h1=0.13")
ONE_FIT = ("fit", "--model", "2.1", "--preset", "paper", "--normalization", "conditional")


def command(*words: object, source: Path = HERE.parent, limit: float = DAY) -> tuple[float, float, str]:
    """Run Python with these arguments: the seconds, the peak memory in GB, and what it printed."""
    path = os.pathsep.join([str(source), str(HERE)])  # -P keeps a script's own folder off the path
    start = time.perf_counter()
    child = subprocess.Popen(
        [sys.executable, "-P", *map(str, words)],
        stdout=subprocess.PIPE,
        text=True,
        # An installed package has its bytecode, so these may keep theirs.
        env=os.environ | {"PYTHONPATH": path, "PYTHONDONTWRITEBYTECODE": ""},
    )
    (timer := threading.Timer(limit, os.kill, (child.pid, signal.SIGKILL))).start()
    printed = child.stdout.read()
    timer.cancel()
    _, status, usage = os.wait4(child.pid, 0)
    if time.perf_counter() - start > limit:
        raise TimeoutError
    if os.waitstatus_to_exitcode(status) not in (0, 3):
        raise SystemExit(f"{words} ended with status {os.waitstatus_to_exitcode(status)}:\n{printed}")
    return time.perf_counter() - start, gigabytes(usage.ru_maxrss), printed


def timed_fit(title: str, out: Path, *words: object, **how: Any) -> tuple[float, float]:
    """Run a command that fits, and print what it cost and gave. Returns the seconds and the least ESS."""
    took, memory, _ = command("-m", "psrvel", *words, "--quiet", "--out", out, **how)
    print(f"{title}: {took:.1f} s, {memory:.2f} GB")
    for label, fit in json.loads((out / "summary.json").read_text())["models"].items():
        least = min(each["ess_bulk"] for each in fit["parameters"].values())
        print(
            f"  {label}: least ESS {least:.0f}; "
            f"ln Z {fit['ln_evidence']:.3f} +- {fit['ln_evidence_error']:.3f}; "
            f"nested {fit['nested_ln_evidence']:.2f} +- {fit['nested_ln_evidence_error']:.2f}"
            + "; FAILED"
            * (not fit["passed"]),
            flush=True,
        )
    return took, least


def versus_release(args: argparse.Namespace, scratch: Path, states: tuple[str, ...], *words: object) -> None:
    """The same command from release 1.2.0 and from this tree, each with a cache of its own."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=HERE.parent, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(scratch / "release", filter="data")
    for state in states:
        took, limit = [], DAY
        for name, source in (("this tree", HERE.parent), ("1.2.0", scratch / "release")):
            os.environ["PSRVEL_CACHE"] = str(scratch / f"cache of {name}")
            try:
                took.append(
                    timed_fit(f"{name}, {state}", scratch / name / state, *words, source=source, limit=limit)[
                        0
                    ]
                )
            except TimeoutError:
                print(f"{name} was stopped unfinished at {limit:.0f} s: over {args.give_up:g} times faster")
                return
            limit = min(args.give_up * took[0], DAY)
        print(f"{state}: {took[1] / took[0]:.2f} times faster", flush=True)


def mock(folder: Path, size: int, *words: object) -> Path:
    command("-m", "psrvel", "simulate", *words, "--n-pulsars", size, "--out", folder)
    return folder / "catalog.csv"


def gigabytes(maxrss: int) -> float:
    return maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def seconds(action: Callable[[], Any]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def microseconds(options: dict, function: Callable, x: Any, *fixed: Any, calls: int = 200) -> float:
    """The cost of one call inside a compiled loop, as a sampler makes it: the best of 30 runs."""
    import jax

    def loop(x: Any, *fixed: Any) -> Any:
        def step(_: int, x: Any) -> Any:
            return x + 1e-30 * sum(jax.tree.leaves(function(x, *fixed)))

        return jax.lax.fori_loop(0, calls, step, x)

    run, arguments = (
        jax.jit(loop, compiler_options=options),
        jax.device_put((x, *fixed)),
    )
    return min(seconds(lambda: run(*arguments).block_until_ready()) for _ in range(30)) / calls * 1e6


def tuned_options() -> dict:
    import jax

    from psrvel.runtime.jax_settings import compiler_options

    return compiler_options(jax.default_backend(), built_in=True)


def gradient_cost(model: Any, catalog: Any) -> float:
    import jax
    import numpy as np

    from psrvel.likelihood.prepared import prepare

    values = model.population.prior.from_normal(np.zeros(len(model.parameters)))[0]

    def total(x: Any, data: Any) -> Any:
        return prepare(model, catalog).integrator.kernel(data, dict(zip(values, x, strict=True))).sum()

    return microseconds(
        tuned_options(),
        jax.value_and_grad(total),
        np.array(list(values.values())),
        prepare(model, catalog).integrator.data(),
    )


def versus_baseline(args: argparse.Namespace, scratch: Path) -> None:
    import numpy as np

    import psrvel
    from psrvel.likelihood.prepared import prepare

    catalog, model = (
        psrvel.load_catalog("paper"),
        psrvel.Model("2.1", preset="paper", normalization="conditional"),
    )
    s = prepare(model, catalog).lines
    np.savez(
        scratch / "lines.npz",
        s.v1,
        s.v2,
        s.noise1,
        s.noise2,
        s.y,
        s.time,
        *s.up[:2],
        s.log_weight,
        s.log_jacobian,
    )
    baseline, _, printed = command(HERE / "baseline.py", scratch / "lines.npz")
    print(f"emcee and dynesty: {baseline:.1f} s; {printed.strip()}")
    for name in ("first use", "cache warm"):
        took, memory, _ = command("-m", "psrvel", *ONE_FIT, "--quiet", "--out", scratch / name)
        print(f"psrvel fit, {name}: {took:.1f} s, {memory:.2f} GB; {baseline / took:.1f} times faster")
    result = json.loads((scratch / "cache warm" / "summary.json").read_text())["models"]["2.1"]
    least = min(each["ess_bulk"] for each in result["parameters"].values())
    print(f"  least ESS {least:.0f}; ln Z {result['ln_evidence']:.3f} +- {result['ln_evidence_error']:.3f}")
    fit = psrvel.fit(catalog, model)
    took = np.median(
        [seconds(lambda seed=seed: psrvel.fit(catalog, model, seed=seed)) for seed in range(1, 6)]
    )
    print(f"psrvel.fit, repeated, on {fit.run['device']}: {took:.2f} s; {baseline / took:.1f} times faster")


def main_job(args: argparse.Namespace, scratch: Path) -> None:
    print(f"psrvel --help: {command('-m', 'psrvel', '--help')[0]:.2f} s")
    took, memory, _ = command(
        "-m", "psrvel", "compare", "--preset", "paper", "--quiet", "--out", scratch / "out"
    )
    print(f"psrvel compare --preset paper, first use: {took:.0f} s, {memory:.2f} GB")


def gradient(args: argparse.Namespace, scratch: Path) -> None:
    import jax
    import numpy as np

    import psrvel

    cost = gradient_cost(
        psrvel.Model("2.1", preset="paper", normalization="conditional"), psrvel.load_catalog("paper")
    )
    # The floor gets whichever compiler options suit it best, so that it cannot flatter the ratio.
    choices = [{}, *({name: value} for name, value in tuned_options().items())]
    floors = [
        microseconds(options, jax.numpy.exp, np.linspace(-30, 0, 47 * 16 * 2 * 2)) for options in choices
    ]
    floor = min(floors)
    print(f"the exponentials under JAX's default options: {floors[0]:.1f} us")
    print(
        f"value and gradient: {cost:.1f} us; its 3,008 exponentials: {floor:.1f} us; ratio {cost / floor:.1f}"
    )


def today(args: argparse.Namespace, scratch: Path) -> None:
    print("psrvel compare on today's catalogue")
    versus_release(args, scratch, ("first use", "cache warm"), "compare", args.catalog)


def large(args: argparse.Namespace, scratch: Path) -> None:
    print("psrvel fit --model 2.1 on 2,000 mock pulsars with today's errors")
    catalog = mock(scratch / "mock", 2000, "--parameters", *TRUTH)
    versus_release(args, scratch, ("first use",), "fit", catalog, "--model", "2.1")


def full_fit(args: argparse.Namespace, scratch: Path) -> None:
    words = "fit", args.catalog, "--preset", "full", "--model", "1.1"
    took, least = timed_fit("psrvel fit --preset full --model 1.1, first use", scratch / "first", *words)
    warm = timed_fit("cache warm", scratch / "warm", *words)[0]
    printed = command(HERE / "full_baseline.py", args.catalog, least)[2]
    baseline = json.loads(printed)["seconds"]
    print(f"emcee and dynesty, extrapolated: {printed.strip()}")
    print(f"{baseline / took:.0f} times faster on first use, and {baseline / warm:.0f} with the cache warm")


def paper(args: argparse.Namespace, scratch: Path) -> None:
    print("psrvel fit on the paper's sample")
    versus_release(args, scratch, ("first use", "cache warm"), *ONE_FIT)


def full_compare(args: argparse.Namespace, scratch: Path, sample: str = "young") -> None:
    print(f"psrvel compare --preset full --sample {sample}")
    states = ("first use", "cache warm") if sample == "young" else ("first use",)
    versus_release(args, scratch, states, "compare", args.catalog, "--preset", "full", "--sample", sample)


def normal(args: argparse.Namespace, scratch: Path) -> None:
    full_compare(args, scratch, "normal")


def recycled(args: argparse.Namespace, scratch: Path) -> None:
    full_compare(args, scratch, "recycled")


def old_mock(args: argparse.Namespace, scratch: Path) -> None:
    print("A lognormal on 300 old mock pulsars")
    which = "--model", "lognormal", "--sample", "normal"
    truth = "--parameters", "mu=5.6", "sigma=0.6", "h1=0.1", "--min-age", 10, "--max-age", 200
    catalog = mock(scratch / "mock", 300, *which, *truth)
    versus_release(args, scratch, ("first use",), "fit", catalog, "--preset", "full", *which)


def radial_mock(args: argparse.Namespace, scratch: Path) -> None:
    print("Model 1.1 on 250 recycled mock pulsars, half with radial velocities")
    which = "--model", "1.1", "--sample", "recycled"
    truth = "--parameters", "sigma1=70", "h1=0.1", "--radial-velocities", 0.5
    catalog = mock(scratch / "mock", 250, *which, *truth)
    versus_release(args, scratch, ("first use",), "fit", catalog, "--preset", "full", *which)


def full_scaling(args: argparse.Namespace, scratch: Path) -> None:
    full = "--preset", "full", "--model", "1.1"
    for size in (157, 500, 1570):
        catalog = mock(scratch / str(size), size, *full)
        timed_fit(f"psrvel fit --preset full, {size} pulsars", catalog.parent / "fit", "fit", catalog, *full)


def listed(args: argparse.Namespace, scratch: Path) -> None:
    for preset in ("standard", "full"):
        for cut in (0, 3):
            os.environ["PSRVEL_CACHE"] = str(scratch / f"{preset} {cut} cache")
            words = "fit", args.catalog, "--model", "1.1", "--preset", preset, "--min-pm-snr", cut
            timed_fit(f"psrvel fit --preset {preset} --min-pm-snr {cut}", scratch / f"{preset} {cut}", *words)


def orbits(args: argparse.Namespace, scratch: Path) -> None:
    print(command(HERE / "orbit_baseline.py")[2], end="")


def quadrature(args: argparse.Namespace, scratch: Path) -> None:
    import psrvel
    from psrvel.likelihood.prepared import prepare

    catalog = psrvel.load_catalog(args.catalog)
    closed = gradient_cost(psrvel.Model("2.1"), catalog)
    print(f"{len(catalog)} pulsars; closed form, 2.1: value and gradient {closed:.0f} us")
    for law, kinematics in (("lognormal", "taylor"), ("2.1", "orbit")):
        model = psrvel.Model(law, kinematics=kinematics)
        took, cost = (
            seconds(lambda model=model: prepare(model, catalog).integrator.data()),
            gradient_cost(model, catalog),
        )
        memory = gigabytes(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
        print(
            f"quadrature, {law}, {kinematics}: set-up {took:.1f} s, {memory:.2f} GB; "
            f"then {cost:.0f} us, ratio {cost / closed:.2f}"
        )


def scaling(args: argparse.Namespace, scratch: Path) -> None:
    for size in (100, 1000, 10_000):
        catalog = mock(scratch / str(size), size, "--parameters", *TRUTH, "--errors", "paper")
        timed_fit(
            f"psrvel fit, {size} pulsars with the paper's errors", catalog.parent / "fit", "fit", catalog
        )


def memory_growth(args: argparse.Namespace, scratch: Path) -> None:
    import psrvel

    peaks = []
    for seed in range(50):
        psrvel.fit(
            psrvel.load_catalog("paper"), "2.1", preset="paper", normalization="conditional", seed=seed
        )
        peaks.append(gigabytes(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss))
    print(
        "peak memory after 1, 10, 25 and 50 fits:",
        ", ".join(f"{peaks[n - 1]:.3f}" for n in (1, 10, 25, 50)),
        "GB",
    )


PARTS = {
    part.__name__: part
    for part in (
        versus_baseline,
        main_job,
        gradient,
        paper,
        today,
        large,
        quadrature,
        scaling,
        memory_growth,
        full_fit,
        full_compare,
        full_scaling,
        normal,
        recycled,
        old_mock,
        radial_mock,
        listed,
        orbits,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--catalog", default="atnf", help="today's catalogue (default atnf)")
    parser.add_argument(
        "--give-up",
        type=float,
        default=DAY,
        metavar="N",
        help="stop release 1.2.0 at N times this tree's time",
    )
    parser.add_argument(
        "--keep", type=Path, metavar="DIR", help="leave each part's results in a new folder here"
    )
    args = parser.parse_args()
    if len(args.only) > 1:
        for name in args.only:
            subprocess.run([sys.executable, __file__, *sys.argv[1:], "--only", name], check=False)
        return
    with tempfile.TemporaryDirectory() as temporary:
        scratch = tempfile.mkdtemp(prefix=f"{args.only[0]}-", dir=args.keep) if args.keep else temporary
        os.environ["PSRVEL_CACHE"] = scratch
        PARTS[args.only[0]](args, Path(scratch))


if __name__ == "__main__":
    main()
