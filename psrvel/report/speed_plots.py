"""The law of birth speeds, with its posterior band."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from psrvel.analysis.learnt import has_lost_stars, sampled_speeds
from psrvel.analysis.speeds import SPEEDS, SpeedCurves, interval
from psrvel.inference.result import Fit
from psrvel.report.meaning import meaning
from psrvel.report.style import GRAY, line_style, literal, plain_ticks
from psrvel.runtime.arrays import Array

SPEED_TICKS = (1, 3, 10, 30, 100, 300, 1000, 3000, 10000)


def model_label(label: str, fit: Fit) -> str:
    """A figure travels without its page, so it carries the verdict too."""
    return literal(label) + ("" if fit.diagnostics.passed else " (failed diagnostics)")


def _draw(ax: Axes, fits: Mapping[str, Fit], curves: list[Array], log: bool, legend: str) -> None:
    typical = [SpeedCurves.of_fit(fit).cdf.mean(axis=0) for fit in fits.values()]
    slowest = min(np.interp(0.002, cdf, SPEEDS) for cdf in typical)
    fastest = max(float(np.interp(0.998 if log else 0.98, cdf, SPEEDS)) for cdf in typical)
    shown = slice(
        np.searchsorted(SPEEDS, slowest) - 1 if log and slowest > 1 else 0,
        np.searchsorted(SPEEDS, fastest) + 1,
    )
    earlier = len(ax.lines)  # a second call on the same axes goes on to other colours
    for index, ((label, fit), values) in enumerate(zip(fits.items(), curves, strict=True)):
        median, low, high = interval(values[:, shown])
        style = line_style(earlier + index)
        ax.fill_between(SPEEDS[shown], low, high, color=style["color"], alpha=0.18, linewidth=0)
        ax.plot(SPEEDS[shown], median, label=model_label(label, fit), **style)
    if any(map(has_lost_stars, fits.values())):
        low, high = sampled_speeds(fits.values())
        fastest = fastest if log else min(fastest, 2 * high)  # an extrapolated tail would crowd out the rest
        for span in ((0, low), (high, SPEEDS[-1])):
            ax.axvspan(*span, color=GRAY, alpha=0.15, linewidth=0)
    if log:
        ax.set_xscale("log")
        plain_ticks(ax.xaxis, SPEED_TICKS)
    else:
        ax.locator_params(axis="x", nbins=5)
    ax.locator_params(axis="y", nbins=5)
    ax.set_xlim(slowest if log else 0, fastest)
    ax.set_xlabel(f"{meaning(fits.values()).speed.capitalize()} V (km/s)")
    mine = ax.lines[earlier:]
    others = [line for line in ax.lines[:earlier] if not str(line.get_label()).startswith("_")]
    ax.legend(others + mine, [str(line.get_label()) for line in others + mine], loc=legend)  # type: ignore[call-overload]


def draw_pdf(ax: Axes, fits: Mapping[str, Fit], log: bool = False) -> Axes:
    curves = [SpeedCurves.of_fit(fit).pdf * (SPEEDS if log else 1000.0) for fit in fits.values()]
    _draw(ax, fits, curves, log, "upper left" if log else "upper right")
    ax.set_ylim(0, 1.05 * ax.dataLim.y1)
    ax.set_ylabel("Probability per unit ln V" if log else "Probability per 1000 km/s")
    return ax


def draw_cdf(ax: Axes, fits: Mapping[str, Fit], log: bool = True) -> Axes:
    curves = [SpeedCurves.of_fit(fit).cdf for fit in fits.values()]
    _draw(ax, fits, curves, log, "upper left" if log else "lower right")
    ax.set_ylim(0, 1.02)
    ax.set_ylabel("Fraction slower than V")
    return ax
