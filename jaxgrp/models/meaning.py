"""A fitted model in plain words, none of them surer than its intervals."""

import itertools
import math
from collections.abc import Callable

from jaxgrp.models.baselines.bathtub import Bathtub
from jaxgrp.models.baselines.gamma_lognormal import Gamma
from jaxgrp.models.baselines.log_linear import LogLinear
from jaxgrp.models.baselines.weibull import Exponential, QExponential, QWeibull, Weibull
from jaxgrp.models.family import ModelFamily, parameters_of
from jaxgrp.models.intensity_reduction import ARI
from jaxgrp.models.model import Model
from jaxgrp.models.rules import ARA, KijimaI, KijimaII, Minimal, Mixed, Renewal

Allows = Callable[[str, float], bool | None]
"""Whether the data allow a parameter that value. None if they were not asked: it is fixed, or has no interval."""

_HAZARDS = {
    "constant": "constant",
    "increasing": "increasing with age: the system wears out",
    "decreasing": "decreasing with age: the system is most likely to fail while young, "
    "as with faults brought in by installation or repair",
    "bathtub": "bathtub-shaped: high when young, then low, then rising as the system wears out",
    "unimodal": "unimodal: it rises with age to a peak and then falls",
    "irregular": "irregular: it rises and falls more than once with age",
}
_CONSEQUENCES = {
    "increasing": "With a rising hazard, the less age a repair leaves, the more it helps.",
    "decreasing": "With a falling hazard, age is an asset: the repair that leaves more of it is the better one, "
    "and making the system young again raises its risk.",
    "bathtub": "Removing age helps a worn system, but one made too young meets its early failures again.",
    "unimodal": "Removing age helps before the hazard's peak, and can harm after it.",
}
_RULES: dict[type, str] = {
    Renewal: "each intervention leaves the system as good as new",
    Minimal: "no intervention changes the age",
    KijimaI: "an intervention removes part of the age gained since the last",
    KijimaII: "an intervention removes part of the whole age",
    Mixed: "an intervention removes recent age, and part of the older",
    ARA: "an intervention removes part of the age from the last few gaps",
    ARI: "an intervention removes part of the intensity, and the age runs on",
}
"""Another rule may mean something else by `repair`, so nothing is said of it."""
FLAT_AT = {"shape": 1.0, "tsallis_q": 1.0, "growth": 0.0}
_CAN_BE_FLAT = (Weibull, Gamma, QExponential, QWeibull, LogLinear)
"""Baselines whose hazard is constant at those values."""


def describe_model(family: ModelFamily) -> str:
    memoryless = family.baseline is Exponential and family.age_alone
    does = "failures come at random" if memoryless else _RULES.get(family.rule, "")
    parts = [
        does,
        "some failures come early or at random" * (family.baseline is Bathtub),
        "each changes the speed of ageing" * family.quickens,
        "systems differ" * family.heterogeneous,
    ]
    return "; ".join(filter(None, [*parts, *(extra.does for extra in family.extras)]))


def meaning(model: Model, allows: Allows, barely: Callable[[], bool], pooled: bool) -> list[str]:
    """`barely` says whether a constant hazard, though outside the intervals, is not firmly ruled out.

    `pooled` says that one `repair` stands for both repairs and planned work.
    """
    trend, hazard = _hazard(model, allows, barely)
    if isinstance(model.rule, ARI) and not pooled:
        repairs = _repairs(model, "", allows)
    elif trend == "constant":
        repairs = ["If age does not matter, neither does the kind of repair."] * (model.speedup is None)
    elif pooled:
        repairs = [
            "This model gives repairs and planned work one effect, so it cannot tell what either does, and may "
            "misjudge the wear. Add --repair-by-type, or use `jaxgrp infer`."
        ]
    elif trend == "unknown":
        repairs = ["So they cannot tell whether repairs help, either."]
    else:
        repairs = [*_repairs(model, trend, allows), *_mixes(model, trend, allows)]
    coefficients = (_coefficient(name, value, allows) for name, value in model.coefficients.items())
    return [hazard, *repairs, *_speedups(model, allows), *_endless(model), *coefficients, *_differences(model, allows)]


def _speedups(model: Model, allows: Allows) -> list[str]:
    sentences = []
    for name, value in parameters_of(model).items():
        if model.speedup is None or not name.startswith("speedup"):
            continue
        subject = "an intervention" + ("" if name == "speedup" else f" of type {name[len('speedup[') : -1]}")
        if (steady := allows(name, 1.0)) or value == 1:
            sentences += [f"The data cannot tell whether {subject} changes the speed of ageing."] * bool(steady)
            continue
        opening = "This fit takes it that" if steady is None else "At the estimate,"
        piling = " If that goes on, failures can pile up in a finite time." * (value > 1)
        sentences.append(f"{opening} {subject} multiplies the speed of ageing by {value:.4g}.{piling}")
    return sentences


def _endless(model: Model) -> list[str]:
    falling = model.baseline.hazard_trend() in ("decreasing", "unimodal")
    if falling and (isinstance(model.rule, ARI) or isinstance(model.baseline, LogLinear)):
        return ["At the estimate the intensity can fall to nothing, so a next failure may never come."]
    return []


def _differences(model: Model, allows: Allows) -> list[str]:
    if model.heterogeneity is None:
        return []
    if (alike := allows("heterogeneity", 0.0)) or not model.heterogeneity:
        return ["The data cannot tell whether the systems differ." if alike else "This fit takes the systems as alike."]
    opening = "This fit takes it that" if alike is None else "At the estimate,"
    return [f"{opening} the systems' failure rates vary by {model.heterogeneity**0.5:.0%} of their mean (one SD)."]


def _hazard(model: Model, allows: Allows, barely: Callable[[], bool]) -> tuple[str, str]:
    """The trend as far as it is known, and the sentence."""
    baseline = model.baseline
    trend = baseline.hazard_trend()
    names = [name for name in baseline.parameter_names() if name != "scale" and type(baseline) in _CAN_BE_FLAT]
    answers = {name: allows(name, FLAT_AT[name]) for name in names}
    if all(answer is None for answer in answers.values()):
        supposed = f"This fit takes the hazard to be {_HAZARDS[trend].partition(':')[0]}"
        return trend, f"{supposed}. Alone, it cannot tell whether that is so; `jaxgrp infer` weighs it."
    settled = [name for name, answer in answers.items() if not answer and getattr(baseline, name) != FLAT_AT[name]]
    if not settled:
        return "unknown", "The data cannot tell whether the hazard rises or falls with age: it may be constant."
    if barely():
        return "doubtful", (
            f"At the estimate the hazard is {_HAZARDS[trend].partition(':')[0]}, but this fit alone does not rule "
            "out a constant one firmly enough to act on. `jaxgrp infer` weighs the two."
        )
    if not any(answers.values()):
        return trend, f"The hazard is {_HAZARDS[trend]}."
    young, above = settled == ["shape"], getattr(baseline, settled[0]) > 1
    known, other = ("young", "old") if young else ("old", "young")
    way = "rises" if above == young else "falls"
    return (
        "partial",
        f"The hazard {way} with age while the system is {known}. The data cannot tell its course when {other}.",
    )


def _repairs(model: Model, trend: str, allows: Allows) -> list[str]:
    rule = model.rule
    if type(rule) in (Renewal, Minimal):
        if model.speedup is not None and type(rule) is Renewal:
            return ["The model supposes that each intervention removes all the age."]
        return [f"The model supposes that {_RULES[type(rule)]}."]
    if type(rule) not in _RULES:
        return []
    reach = {KijimaI: "the age gained since the previous intervention", KijimaII: "the whole age"}.get(
        type(rule), f"the age gained over the last {rule.depth} gaps" if isinstance(rule, ARA) else "the age it acts on"
    )
    if isinstance(rule, ARI):
        gaps = "gap" if rule.memory == 1 else f"{rule.memory} gaps"
        reach = f"the intensity gained over the last {gaps}" if rule.memory else "the intensity"
    values = {name: value for name, value in parameters_of(model).items() if name.startswith("repair")}
    # Under the other rules older age survives, unless every intervention removes all that it can.
    renews = rule.age_alone and model.speedup is None and (type(rule) is KijimaII or not any(values.values()))
    sentences, known = [], False
    for name, value in values.items():
        subject = "a repair" if name == "repair" else f"an intervention of type {name[len('repair[') : -1]}"
        whole, nothing = allows(name, 0.0), allows(name, 1.0)
        known |= not (whole and nothing)
        sentences.append(_effect(subject, value, reach, whole, nothing, renews))
    return [" ".join([*sentences, _CONSEQUENCES.get(trend, "") if known else ""]).strip()]


def _effect(subject: str, repair: float, reach: str, whole: bool | None, nothing: bool | None, renews: bool) -> str:
    """`whole` and `nothing` say whether the data allow that it removes all of its reach, and none."""
    if whole and nothing:
        return f"The data cannot tell what {subject} does: it may remove all of {reach}, or none."
    if repair == 0:
        does = f"removes all of {reach}" + ", which leaves the system as good as new" * renews
    elif repair == 1:
        does = "leaves the system as old as it was"
    elif repair > 1:
        does = f"makes matters worse: it multiplies {reach} by {repair:.3g}"
    else:
        does = f"removes {'over 99.5' if repair < 0.005 else format(100 * (1 - repair), '.3g')}% of {reach}"
    if whole is None and nothing is None:
        return f"This fit takes it that {subject} {does}."
    if nothing:
        doubt = " The data cannot tell whether it removes any."
    else:
        doubt = " The data rule out that it has no effect." if nothing is not None else ""
    return f"At the estimate, {subject} {does}.{doubt}"


def _mixes(model: Model, trend: str, allows: Allows) -> list[str]:
    rule = model.rule
    if not isinstance(rule, Mixed) or not isinstance(rule.mix, dict):
        return []
    mix = {label: float(value) for label, value in rule.mix.items()}
    listed = ", ".join(f"{label} {value:.2f}" for label, value in mix.items())
    text = f"A mix of 1 acts on the last gap alone (Kijima I) and 0 on the whole age (Kijima II): {listed}."
    if isinstance(rule.repair, dict) or len(set(mix.values())) < 2:
        return [text]
    # The share of the old age that a type keeps is mix + (1 - mix) * repair.
    youngest, *_, oldest = sorted(mix, key=lambda label: mix[label] * (1 - rule.repair))
    if any(allows(f"mix[{one}]", mix[other]) for one, other in itertools.permutations((youngest, oldest))):
        return [f"{text} The data cannot tell which type leaves the system younger."]
    text += f" So at the estimate {youngest} leaves the system younger than {oldest} does"
    better = {"increasing": youngest, "decreasing": oldest}.get(trend)
    return [text + (f", which with this hazard makes {better} the better intervention." if better else ".")]


def _coefficient(name: str, value: float, allows: Allows) -> str:
    if allows(f"coefficient[{name}]", 0.0):
        return f"The data cannot tell whether {name} affects the failure intensity."
    return (
        f"At the estimate, one more unit of {name} multiplies the failure intensity by {math.exp(min(value, 700)):.3g}."
    )
