"""The sampler against closed forms, quadrature and its own priors."""

import numpy as np
import pytest
from common import ANGIOGRAPH, FIXTURES, LOGS, THERMAL, UNEVEN_COUNTS, UNEVEN_ENDS, UNEVEN_FLEET
from scipy import special, stats

import jaxgrp
from jaxgrp import History
from jaxgrp.inference.posterior import sampling

OVERHAULED_HISTORY = jaxgrp.read(FIXTURES / "logs" / "overhauled.csv")
SHAPES = stats.lognorm(0.8)


def midpoints(count):
    return (np.arange(count) + 0.5) / count


def quadrature(gaps, kind, repairs, shapes):
    """The log of the likelihood integrated over the log of the scale, by brute force, for each repair and shape."""
    gaps = gaps / gaps.mean()
    ages = np.zeros((len(repairs), len(gaps)))
    for k, gap in enumerate(gaps[:-1]):
        ages[:, k + 1] = ages[:, k] + repairs * gap if kind == 1 else repairs * (ages[:, k] + gap)
    log_scales, step = np.linspace(-9, 5, 700, retstep=True)
    columns = []
    for shape in shapes:
        logs = np.sum(np.log(shape) + (shape - 1) * np.log(ages + gaps), axis=1, keepdims=True)
        exposure = np.sum((ages + gaps) ** shape - ages**shape, axis=1, keepdims=True)
        values = logs - len(gaps) * shape * log_scales - exposure * np.exp(-shape * log_scales)
        columns.append(special.logsumexp(values, axis=1) + np.log(step))
    return np.column_stack(columns)


@pytest.mark.parametrize("priors", [None, {"scale": (1, 1e4)}], ids=["closed form", "sampled"])
def test_the_conjugate_exponential(priors):
    posterior, total = jaxgrp.infer(THERMAL, "exponential/renewal", priors=priors), THERMAL.gaps.sum()
    limits = posterior.intervals()["scale"]
    assert (limits.lower, limits.upper) == pytest.approx(stats.invgamma.interval(0.95, 77, scale=total), rel=0.015)
    assert posterior.models[0].log_evidence == pytest.approx(special.gammaln(77) - 77 * np.log(total), abs=0.05)
    assert posterior.verdicts["wear"].assumed and "Not tested" in posterior.summary()


def test_weights_verdicts_and_means_agree_with_quadrature():
    shapes, between = SHAPES.ppf(midpoints(150)), np.sin(np.pi / 2 * midpoints(120)) ** 2
    cases = {
        "exponential/renewal": (2, np.zeros(1), np.ones(1)),
        "weibull/renewal": (2, np.zeros(1), shapes),
        "weibull/minimal": (2, np.ones(1), shapes),
        "weibull/kijima1": (1, between, shapes),
        "weibull/kijima2": (2, between, shapes),
    }
    masses = {}
    for name, (kind, repairs, grid) in cases.items():
        likelihood = np.exp(quadrature(ANGIOGRAPH.gaps, kind, repairs, grid))
        masses[name] = likelihood / likelihood.size * (4 if len(grid) == 1 else 1)
    total = sum(mass.sum() for mass in masses.values())
    posterior = jaxgrp.infer(ANGIOGRAPH, "plain")
    assert posterior.weights == pytest.approx({name: mass.sum() / total for name, mass in masses.items()}, rel=0.06)
    wear = {name: mass[:, cases[name][2] > 1].sum() / total for name, mass in masses.items()}
    assert posterior.verdicts["wear"].probability == pytest.approx(sum(wear.values()), abs=0.015)
    helps = sum(wear.values()) - wear["weibull/minimal"]
    assert posterior.verdicts["repairs_help"].probability == pytest.approx(helps, abs=0.015)
    assert list(posterior.verdicts) == ["wear", "repairs_help"] and posterior.verdicts["wear"].answer == "unclear"
    draws, mass = posterior.draws.query("model == 'weibull/kijima1'"), masses["weibull/kijima1"]
    assert draws["shape"].mean() == pytest.approx(np.average(shapes, weights=mass.sum(axis=0)), abs=0.04)
    assert draws["repair"].mean() == pytest.approx(np.average(between, weights=mass.sum(axis=1)), abs=0.05)


def test_both_peaks_of_the_thermal_plant():
    repairs = np.concatenate([[0.0], np.sin(np.pi / 2 * midpoints(600)) ** 2, [1.0]])
    likelihood = np.exp(quadrature(THERMAL.gaps, 1, repairs, SHAPES.ppf(midpoints(150)))).mean(axis=1)
    mass = likelihood * np.concatenate([[0.2], np.full(600, 0.001), [0.2]])
    draws = jaxgrp.infer(THERMAL, "weibull/kijima1").draws["repair"]
    for low, high in ((0, 1e-3), (0.1, 1)):
        truth = mass[(repairs > low) & (repairs <= high)].sum() / mass.sum()
        assert truth > 0.01 and np.mean((draws > low) & (draws <= high)) == pytest.approx(truth, rel=0.3)


def test_a_baseline_with_no_closed_form_against_quadrature():
    log_scales, sigmas = np.linspace(1.5, 4.5, 300), SHAPES.ppf(midpoints(400))
    logs = stats.lognorm.logpdf(ANGIOGRAPH.gaps[:, None, None], sigmas, scale=np.exp(log_scales)[:, None]).sum(axis=0)
    posterior = jaxgrp.infer(ANGIOGRAPH, ["default", "lognormal/renewal"])
    own = next(model for model in posterior.models if model.family.name == "lognormal/renewal")
    assert own.log_evidence == pytest.approx(special.logsumexp(logs) + np.log(3 / 299 / 400), abs=0.06)
    assert own.vectors[:, 1].mean() == pytest.approx(np.average(sigmas, weights=np.exp(logs).sum(axis=0)), rel=0.03)


def test_too_small_a_sample_is_reported():
    posterior = jaxgrp.infer(ANGIOGRAPH, "weibull/kijima1", particles=32)
    assert posterior.effective_sample_size < 200 and any("too small" in note for note in posterior.notes)


def test_the_time_unit_changes_nothing():
    days, seconds = (jaxgrp.infer(History.from_gaps(ANGIOGRAPH.gaps * unit)) for unit in (1, 86_400))
    assert seconds.weights == pytest.approx(days.weights, rel=1e-6)
    np.testing.assert_allclose(seconds.draws["scale"], 86_400 * days.draws["scale"], rtol=1e-6)


def test_covariates_against_the_beta_posterior_of_two_groups():
    rng, groups = np.random.default_rng(1), np.repeat([10.0, 11.0], 40)
    gaps = rng.exponential(np.where(groups > 10, 1.0, 1.5))
    history = History.from_gaps(gaps, system=groups.astype(int), covariates={"year": groups})
    draws = jaxgrp.infer(history, "exponential/renewal", priors={"coefficient": stats.uniform(-3, 6)}).draws
    ratio = stats.betaprime(40, 40, scale=gaps[:40].sum() / gaps[40:].sum())
    np.testing.assert_allclose(
        np.quantile(draws["coefficient[year]"], [0.1, 0.5, 0.9]), np.log(ratio.ppf([0.1, 0.5, 0.9])), atol=0.03
    )
    rate = np.exp(10 * draws["coefficient[year]"]) / draws["scale"]
    assert rate.mean() == pytest.approx(40 / gaps[:40].sum(), rel=0.02)


def test_priors_of_the_users_own(command):
    document = command("infer", "example:angiograph", "--prior", "shape=2:3", "--json").json
    assert 2 <= document["intervals"]["shape"]["lower"] < document["intervals"]["shape"]["upper"] <= 3
    assert "exponential/renewal" not in [model["model"] for model in document["models"]]
    assert document["verdicts"]["wear"]["assumed"] and not document["verdicts"]["repairs_help"]["assumed"]
    assert command("infer", "example:angiograph", "--prior", "sigma=1:2").refused("None of the models")
    assert command("infer", "example:angiograph", "--prior", "shape=3:2").refused("lower first")
    with pytest.raises(jaxgrp.InputError, match="cannot take"):
        jaxgrp.infer(ANGIOGRAPH, priors={"shape": stats.norm(2, 1)})


@pytest.mark.parametrize(
    ("types", "names"), [(["seal", "motor"], ["failure", "seal"]), (["seal"], ["planned seal", "seal"])]
)
def test_planned_events_never_share_an_effect_with_repairs(types, names):
    frame = OVERHAULED_HISTORY.to_frame()
    frame["type"] = np.where(frame["event"] == "end", "", np.resize(types, len(frame)))
    frame.loc[frame["event"] == "planned", "type"] = "seal"
    posterior = jaxgrp.infer(History.from_frame(frame))
    assert list(posterior.parameters) == ["scale", "shape", *(f"repair[{name}]" for name in names)]
    assert posterior.verdicts["service_helps"].answer == "yes"


def test_counts_for_each_period_raise_only_the_question_of_wear():
    posterior = jaxgrp.infer(jaxgrp.read(FIXTURES / "logs" / "grouped_counts.csv", ties="grouped"))
    assert list(posterior.verdicts) == ["wear"] and posterior.verdicts["wear"].answer == "no"
    assert posterior.parameters["shape"] == pytest.approx(0.539, abs=0.05)


def test_the_posterior_agrees_with_quadrature():
    posterior = jaxgrp.infer(UNEVEN_FLEET, ["exponential/renewal", "exponential/renewal+heterogeneity"])
    log_rate, normal = np.meshgrid(np.linspace(-9, 3, 601), np.linspace(-6, 4.38, 301), indexing="ij")
    size, expected = 1 / (0.25 * np.exp(normal))[..., None], np.exp(log_rate)[..., None] * UNEVEN_ENDS
    each = special.gammaln(UNEVEN_COUNTS + size) - special.gammaln(size) + size * np.log(size)
    each += UNEVEN_COUNTS * log_rate[..., None] - (UNEVEN_COUNTS + size) * np.log(size + expected)
    density = np.exp(each.sum(axis=-1)) * stats.norm.pdf(normal) * 0.02 * (10.38 / 300)
    alike = special.gamma(22) / float(UNEVEN_ENDS.sum()) ** 22
    chance = density.sum() / (density.sum() + alike)
    assert posterior.verdicts["systems_differ"].probability == pytest.approx(chance, abs=0.01)
    means = np.average((UNEVEN_COUNTS + size) / (size + expected), axis=(0, 1), weights=density)
    found = posterior.systems().set_index("system").multiplier[list("123456")]
    np.testing.assert_allclose(found, chance * means + 1 - chance, rtol=0.03)


@pytest.mark.slow
def test_a_rough_weighing_agrees_with_a_full_one(monkeypatch):
    history = jaxgrp.read(LOGS / "overhauled.csv")
    full = jaxgrp.infer(history)
    monkeypatch.setattr(sampling, "LONG_LOG", 0)
    rough = jaxgrp.infer(history)
    evidence = [{model.family.name: model.log_evidence for model in one.models} for one in (full, rough)]
    assert evidence[1] == pytest.approx(evidence[0], abs=0.25) and evidence[1] != evidence[0]
    assert rough.weights == pytest.approx(full.weights, abs=0.03) and rough.notes == full.notes
    assert all(model.effective_size >= 1500 for model in rough.models if model.weight > 1e-4)
    assert min(model.effective_size for model in rough.models) < 1500
