"""The answer in words. Every sentence follows from the fits, and says no more than they do."""

import math
from collections.abc import Iterable, Mapping

from markupsafe import Markup

from psrvel.analysis.predictive import PredictiveCheck
from psrvel.analysis.sensitivity import Sensitivity
from psrvel.analysis.speeds import SpeedCurves, interval
from psrvel.inference.comparison import Comparison
from psrvel.inference.result import Fit
from psrvel.population.ages import SPINDOWN_PARAMETERS
from psrvel.report.check_plots import p_text
from psrvel.report.labels import estimate, odds, significant

MISFIT = 0.05
"""The p-value below which the page points to a predictive check."""

# Another reasonable prior range can move the odds by a factor of this size.
_SEPARATED = math.log(10)

# What the model predicts, when its replicas fall below the data and when they fall above.
_MISFITS = {
    "median": ("a median transverse speed that is too low", "a median transverse speed that is too high"),
    "spread": ("too narrow a spread of speeds", "too wide a spread of speeds"),
    "fastest": ("a fastest pulsar that is too slow", "a fastest pulsar that is too fast"),
    "slowest": ("a slowest pulsar that is too slow", "a slowest pulsar that is too fast"),
    "distribution": ("a distribution of speeds unlike the data's",) * 2,
}


def listed(items: Iterable[str], last: str = "and") -> Markup:
    *first, final = items
    return Markup(f" {last} ").join([Markup(", ").join(first), final] if first else [final])


def describe_law(fit: Fit) -> str:
    """What a name like 2.1 stands for; empty for a name that speaks for itself."""
    law = fit.model.law
    if not (law.is_gaussian and law.name == f"{len(law.ordered)}.{len(law.heights)}"):
        return ""
    count = len(law.ordered)
    words = {1: "one Gaussian", 2: "two Gaussians", 3: "three Gaussians"}.get(count, f"{count} Gaussians")
    return words + (", each with its own birth height" if len(law.heights) > 1 else "")


def _named(comparison: Comparison, label: str) -> str:
    law = describe_law(comparison[label])
    return f"{label} ({law})" if law else str(label)


def speeds_are_fixed(fit: Fit) -> bool:
    return set(fit.posterior) <= {*fit.model.law.heights, *SPINDOWN_PARAMETERS}


def rivals(comparison: Comparison) -> list[str]:
    """The models that the data do not separate from the best one."""
    best = comparison[comparison.best].evidence
    return [
        label
        for label, fit in comparison.items()
        if label != comparison.best
        and best.ln_z - fit.evidence.ln_z < _SEPARATED + 2 * math.hypot(best.error, fit.evidence.error)
    ]


def _ranking(comparison: Comparison) -> Markup:
    best, close = comparison.best, rivals(comparison)
    behind = {
        label: (comparison[best].evidence.ln_z - fit.evidence.ln_z) / math.log(10)
        for label, fit in sorted(comparison.items(), key=lambda item: -item[1].evidence.ln_z)
        if label != best
    }
    near = [
        Markup("model {} (odds of {})").format(label, odds(gap))
        for label, gap in behind.items()
        if label in close
    ]
    far = [
        Markup("over model {} by {}").format(_named(comparison, label), odds(gap))
        for label, gap in behind.items()
        if label not in close
    ]
    if not near:
        return Markup("<strong>The data favour model {}</strong> {}.").format(
            _named(comparison, best), listed(far)
        )
    text = Markup(
        "Model {} has the highest evidence, but <strong>the data do not separate it from {}</strong>."
    ).format(_named(comparison, best), listed(near, "or"))
    return text + Markup(" It is favoured {}.").format(listed(far)) if far else text


def _speeds(comparison: Comparison, escape_speed: float) -> Markup:
    fit = comparison[comparison.best]
    figures = {name: interval(x) for name, x in SpeedCurves.of_fit(fit).figures(escape_speed).items()}
    text = Markup(
        "Under model {}, <strong>the median birth speed is {} km/s</strong> and the mean {} km/s, and {}% of "
        "pulsars are born faster than {:g} km/s, roughly enough to escape the Galaxy. {}"
    ).format(
        comparison.best if len(comparison) > 1 else _named(comparison, comparison.best),
        estimate(*figures["median_speed"]),
        estimate(*figures["mean_speed"]),
        estimate(*figures["escape_fraction"], percent=True),
        escape_speed,
        "This model's speed law is fixed, so these figures are assumed, not measured."
        if speeds_are_fixed(fit)
        else "Errors span 68% of the posterior.",
    )
    if escape_speed != 500:
        text = text.replace(", roughly enough to escape the Galaxy", "")
    if fit.model.kinematics == "none":
        text += " Without kinematics, today's speeds stand for those at birth."
    others = {label: SpeedCurves.of_fit(comparison[label]).quantile(0.5) for label in rivals(comparison)}
    medians = [f"{significant(interval(x)[0])} km/s under model {label}" for label, x in others.items()]
    return text + Markup(" The median is {}.").format(listed(medians)) if medians else text


def misfits(check: PredictiveCheck) -> list[str]:
    """How the replicas differ from the data, in words, from the smallest p-value up."""
    summary = check.summary().sort_values("p_value", kind="stable")
    return [
        f"{_MISFITS[name][row['median'] > row['observed']]} "
        f"({p_text(row['p_value'], len(check.replicated), 'p ')})"
        for name, row in summary.to_dict("index").items()
        if row["p_value"] < MISFIT
    ]


def _assumptions(comparison: Comparison, table: Sensitivity | None, varied: str) -> Markup:
    model = comparison[comparison.best].model
    text = Markup(
        "This assumes the <code>{}</code> distance prior and the <code>{}</code> normalisation"
    ).format(model.distance_prior, model.normalization)
    if any(fit.model.distance_prior != model.distance_prior for fit in comparison.values()):
        text += " (the other models' distance priors are under Settings)"
    text += ". Such choices can move the answer by more than its error bar"
    if table is None:
        return text + Markup("; run with <code>--sensitivity</code> to see how far.")
    rows = [row for row in table.rows[1:] if row.status == "passed"]
    moved = [row for row in rows if abs(table.shift(row, "median_speed")) > 1]
    if not rows or speeds_are_fixed(comparison[varied]):
        return text + Markup('; see <a href="#sensitivity">Sensitivity</a>.')
    medians = [row.figures["median_speed"][0] for row in (table.rows[0], *rows)]
    return text + Markup(
        '. Across the {} <a href="#sensitivity">changes tried</a> on model {}, the median speed runs '
        "from {} to {} km/s, and {} of them moved it by more than its error bar."
    ).format(len(rows), varied, significant(min(medians)), significant(max(medians)), len(moved) or "none")


def answer(
    comparison: Comparison,
    checks: Mapping[str, PredictiveCheck],
    table: Sensitivity | None,
    varied: str,
    escape_speed: float,
) -> list[str]:
    """Paragraphs of HTML. `varied` is the label of the fit that the sensitivity `table` is of."""
    paragraphs: list[str] = []
    if len(comparison) > 1:
        caveat = " Odds depend on the priors, and rank only the models tried."
        paragraphs.append(_ranking(comparison) + caveat)
    paragraphs.append(_speeds(comparison, escape_speed))
    failures = [
        Markup("Model {} predicts {}.").format(label, listed(missed))
        for label, check in checks.items()
        if (missed := misfits(check))
    ]
    if failures:
        paragraphs.append(Markup(" ").join(failures))
    return [*paragraphs, _assumptions(comparison, table, varied)]
