"""Neutron-star birth velocities from pulsar proper motions, after Cordes & Chernoff (astro-ph/9707308).

The names below are the public interface; the modules that define them are not. Each is imported on first
use, so that the command line starts without JAX.
"""

from importlib import import_module
from typing import Any

from psrvel._version import __version__ as __version__
from psrvel.errors import InputError as InputError
from psrvel.errors import PsrvelWarning as PsrvelWarning

_HOMES = {
    "catalog": ("Catalog", "load_catalog"),
    "galaxy.milky_way": ("Galaxy",),
    "population.laws.base": ("SpeedLaw",),
    "population.priors": ("Fixed", "LogUniform", "Normal", "Uniform"),
    "population.spindown": ("Spindown",),
    "model": ("Model",),
    "inference.fitting": ("fit",),
    "inference.result": ("Fit",),
    "inference.store": ("load_fit",),
    "inference.comparison": ("Comparison", "compare"),
    "analysis.speeds": ("summarize_speeds",),
    "analysis.predictive": ("PredictiveCheck", "predictive_check"),
    "analysis.sensitivity": ("Sensitivity", "sensitivity"),
    "report": ("write_report",),
    "analysis.pulsars": ("estimate_pulsars",),
    "paper.run": ("reproduce",),
    "mocks.simulation": ("simulate",),
    "mocks.campaign": ("calibrate",),
    "mocks.calibration": ("Calibration",),
    "export.synthesis": ("export_law",),
}
_MODULE_OF = {name: module for module, names in _HOMES.items() for name in names}
_MODULES = ("paper", "plot")

__all__ = ["InputError", "PsrvelWarning", *_MODULE_OF, *_MODULES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"psrvel.{name}")
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'psrvel' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"psrvel.{_MODULE_OF[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
