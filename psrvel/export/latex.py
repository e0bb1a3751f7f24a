"""Results as LaTeX tables, to `\\input` into a paper."""

from collections.abc import Sequence

import numpy as np
from astropy.table import QTable

from psrvel.errors import InputError
from psrvel.export import tex
from psrvel.export.fit_table import Fits, results_latex
from psrvel.runtime.checks import choice

_COLUMNS_ACROSS = 7
# A column's symbol and its meaning. The first seven are shown by default.
_COLUMNS = {
    "distance": ("$D$", "the distance"),
    "v_transverse": (r"$V_\perp$", "today's peculiar speed on the sky"),
    "birth_speed": ("$V_0$", "the birth speed"),
    "z_birth": ("$z_0$", "the birth height"),
    "age": ("$t$", "the age"),
    "kinematic_age": (r"$t_\mathrm{kin}$", "the kinematic age"),
    "p_escape": (r"$P_\mathrm{esc}$", "the chance of a birth speed above {escape_speed:g} km/s"),
    "speed": ("$V$", "today's peculiar speed"),
    "v_radial": ("$V_r$", "the peculiar radial velocity"),
    "v_ra": (r"$V_\alpha$", "the peculiar velocity in right ascension"),
    "v_dec": (r"$V_\delta$", "the peculiar velocity in declination"),
    "x_birth": ("$x_0$", "the Galactocentric x at birth"),
    "y_birth": ("$y_0$", "the Galactocentric y at birth"),
    "p_unbound": (r"$P_\mathrm{unb}$", "the chance of being unbound"),
}


def export_latex(results: Fits | QTable, *, columns: Sequence[str] | None = None) -> str:
    """A LaTeX table of fits' parameters, speeds and odds, or of single pulsars.

    Args:
        results: A Fit, a Comparison, or fits of one catalogue; or the table from `estimate_pulsars`, or
            some of its rows. That one needs the `longtable` package.
        columns: For single pulsars, the quantities to show, such as "distance", "v_radial" or "p_escape".
    """
    if isinstance(results, QTable):
        return pulsars_latex(results, columns)
    if columns is not None:
        raise InputError("columns chooses among single pulsars' quantities. Give estimate_pulsars's table.")
    return results_latex(results)


def pulsars_latex(table: QTable, columns: Sequence[str] | None = None) -> str:
    """The table from `estimate_pulsars`, running over as many pages as it needs."""
    if "name" not in table.colnames or "model" not in table.meta:
        raise InputError("This is not a table from psrvel.estimate_pulsars, or it has lost its meta.")
    known = [name.removesuffix("_median") for name in table.colnames if name.endswith("_median")]
    known += [name for name in table.colnames if name.startswith("p_")]
    if columns is None:
        usual = [name for name in list(_COLUMNS)[:_COLUMNS_ACROSS] if name in known]
        columns = [name for name in usual if set(_cells(table, name)) != {tex.MISSING}]
    columns = [
        choice("A column", name, known) for name in ([columns] if isinstance(columns, str) else columns)
    ]

    symbols = [_COLUMNS[name][0] if name in _COLUMNS else tex.text(name) for name in columns]
    units = [getattr(table[_middle(table, name)], "unit", None) for name in columns]
    head = [
        r"\hline\hline",
        tex.row(["Pulsar", *symbols]),
        tex.row(["", *(f"({tex.unit(str(each))})" if each else "" for each in units)]),
        r"\hline",
    ]
    meanings = [
        f"{_COLUMNS[name][0]} is {_COLUMNS[name][1].format_map(table.meta).replace('km/s', tex.KMS)}"
        for name in columns
        if name in _COLUMNS
    ]
    caption = [f"Single pulsars under model {tex.text(table.meta['model'])}.", tex.INTERVALS]
    caption += [f"{'; '.join(meanings)}."] * bool(meanings)
    cells = [[tex.pulsar(str(name)) for name in table["name"]], *(_cells(table, name) for name in columns)]
    if any(r"\dagger" in cell for column in cells[1:] for cell in column):
        caption.append(
            rf"$\dagger$ marks a kinematic age that follows its prior, flat to {table.meta['age_limit']:g} "
            "Myr, more than the data."
        )
    lines = [
        r"% Needs \usepackage{longtable}, and a page of one column.",
        r"{\footnotesize\setlength{\tabcolsep}{3pt}\renewcommand{\arraystretch}{1.35}",
        rf"\begin{{longtable}}{{l{'c' * len(columns)}}}",
        tex.caption(caption) + r" \\",
        *head,
        r"\endfirsthead",
        *head,
        r"\endhead",
        r"\hline",
        r"\endfoot",
        *(tex.row(list(one)) for one in zip(*cells, strict=True)),
        r"\end{longtable}}",
    ]
    return "\n".join(lines) + "\n"


def _middle(table: QTable, name: str) -> str:
    return name if name in table.colnames else f"{name}_median"


def _cells(table: QTable, name: str) -> list[str]:
    def numbers(key: str) -> np.ndarray:
        column = table[key].filled(np.nan) if hasattr(table[key], "filled") else table[key]
        return np.asarray(getattr(column, "value", column), float)

    if name in table.colnames:  # a chance
        return [tex.MISSING if np.isnan(value) else f"${value:.2f}$" for value in numbers(name)]
    parts = (numbers(f"{name}_{part}") for part in ("median", "low", "high"))
    cells = [tex.estimate(*values) for values in zip(*parts, strict=True)]
    flags = table[f"{name}_flag"] if f"{name}_flag" in table.colnames else [""] * len(cells)
    return [
        cell + r"$\,^\dagger$" * bool(flag and cell != tex.MISSING)
        for cell, flag in zip(cells, flags, strict=True)
    ]
