"""Measure psrvel's speed and memory. Run it on an idle machine; JAX's best device is used.

Each part runs in a process of its own, with an empty compilation cache.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

HERE = Path(__file__).parent
ONE_FIT = ("fit", "--model", "2.1", "--preset", "paper", "--normalization", "conditional")


def command(*words: object) -> tuple[float, float, str]:
    """Run Python with these arguments: the seconds, the peak memory in GB, and what it printed."""
    start = time.perf_counter()
    child = subprocess.Popen([sys.executable, *map(str, words)], stdout=subprocess.PIPE, text=True)
    printed = child.stdout.read()
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"{words} ended with status {os.waitstatus_to_exitcode(status)}:\n{printed}")
    return time.perf_counter() - start, gigabytes(usage.ru_maxrss), printed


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

    return compiler_options(jax.default_backend())


def gradient_cost(model: Any, catalog: Any) -> float:
    import jax
    import numpy as np

    from psrvel.likelihood.prepared import prepare

    values = model.population.prior.from_normal(np.zeros(len(model.parameters)))[0]

    def total(x: Any, data: Any) -> Any:
        return prepare(model, catalog).likelihood(data, dict(zip(values, x, strict=True))).sum()

    return microseconds(
        tuned_options(),
        jax.value_and_grad(total),
        np.array(list(values.values())),
        prepare(model, catalog).data,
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
    took, memory, _ = command("-m", "psrvel", "compare", args.catalog, "--quiet", "--out", scratch / "out")
    print(f"psrvel compare on today's catalogue, first use: {took:.0f} s, {memory:.2f} GB")


def quadrature(args: argparse.Namespace, scratch: Path) -> None:
    import psrvel
    from psrvel.likelihood.prepared import prepare

    catalog = psrvel.load_catalog(args.catalog)
    closed = gradient_cost(psrvel.Model("2.1"), catalog)
    print(f"{len(catalog)} pulsars; closed form, 2.1: value and gradient {closed:.0f} us")
    for law, kinematics in (("lognormal", "taylor"), ("2.1", "orbit")):
        model = psrvel.Model(law, kinematics=kinematics)
        took, cost = seconds(lambda model=model: prepare(model, catalog).data), gradient_cost(model, catalog)
        memory = gigabytes(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
        print(
            f"quadrature, {law}, {kinematics}: set-up {took:.1f} s, {memory:.2f} GB; "
            f"then {cost:.0f} us, ratio {cost / closed:.2f}"
        )


def scaling(args: argparse.Namespace, scratch: Path) -> None:
    truth = ("w1=0.8", "sigma1=175", "sigma2=700", "h1=0.13")
    for size in (100, 1000, 10_000):
        mock = scratch / str(size)
        command(
            "-m",
            "psrvel",
            "simulate",
            "--parameters",
            *truth,
            "--errors",
            "paper",
            "--n-pulsars",
            size,
            "--out",
            mock,
        )
        took, memory, _ = command(
            "-m", "psrvel", "fit", mock / "catalog.csv", "--quiet", "--out", mock / "fit"
        )
        print(f"psrvel fit, {size} pulsars: {took:.0f} s, {memory:.2f} GB", flush=True)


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
    for part in (versus_baseline, main_job, gradient, today, quadrature, scaling, memory_growth)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--catalog", default="atnf", help="today's catalogue (default atnf)")
    args = parser.parse_args()
    if len(args.only) > 1:
        for name in args.only:
            subprocess.run([sys.executable, __file__, "--only", name, "--catalog", args.catalog], check=False)
        return
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["PSRVEL_CACHE"] = scratch
        PARTS[args.only[0]](args, Path(scratch))


if __name__ == "__main__":
    main()
