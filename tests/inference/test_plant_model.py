"""The model with switches, against the one likelihood and against the sampler of named models."""

import dataclasses

import jax
import numpy as np
import pytest
from common import FIXTURES
from plants import HELD
from scipy import special
from worlds import RENEWAL, weibull

import jaxgrp
from jaxgrp.history.parts import of_systems
from jaxgrp.inference.posterior.evaluation import room_for_lives
from jaxgrp.inference.posterior.grouping import Grouping
from jaxgrp.inference.posterior.plant import weighing
from jaxgrp.inference.posterior.plant.likelihood import Likelihood, Observed
from jaxgrp.models.extras.past import Past

WEAR = {
    "shape": 2.5,
    "repair": [0.8, 0.1],
    "mix": [1.0, 0.0],
    "coefficient": [],
    "early_share": 0.2,
    "early_shape": 0.6,
}
BURSTS = {"repeats_size": 0.3, "repeats_time": 4.0, "teething_size": 0.2, "teething_time": 9.0}
CALENDAR = {"season_cos": -0.4, "season_sin": 0.3, "change_factor": 1.6, "change_year": 2023.2}
OTHERS = {"past_age": 150.0, "past_share": 1.0, "differences": 0.0, "months_variance": 0.0}


def marginal(history, values, solved, dated):
    """Over the log of the overall rate, by quadrature of the one likelihood."""

    def at(log_rate):
        scale = jax.numpy.exp(solved.log_scale - log_rate / values["shape"])
        early_scale = jax.numpy.exp(solved.log_early_scale - log_rate / values["early_shape"])
        rate = jax.numpy.exp(log_rate)
        extras = [
            jaxgrp.Repeats(rate * values["repeats_size"], values["repeats_time"]),
            jaxgrp.Teething(rate * values["teething_size"], values["teething_time"]),
            Past(values["past_age"], 1.0),
        ]
        extras += [jaxgrp.Season(-0.4, 0.3), jaxgrp.Change(1.6, 2023.2)] * dated
        extras += [jaxgrp.Months(values["months_variance"])] * bool(values["months_variance"])
        rule = jaxgrp.Mixed(*(dict(zip(history.types, values[name], strict=True)) for name in ("repair", "mix")))
        baseline = jaxgrp.Bathtub(scale, values["shape"], early_scale, values["early_shape"])
        model = jaxgrp.Model(baseline, rule, heterogeneity=values["differences"] or None, extras=extras)
        return jaxgrp.log_likelihood(model, history)

    logs = solved.log_rate + np.linspace(-8, 8, 65) / solved.precision**0.5
    return special.logsumexp(jax.jit(jax.vmap(at))(logs)) + np.log(logs[1] - logs[0])


@pytest.mark.parametrize(
    ("systems", "dated", "luck", "tolerance"),
    [
        (20, False, {}, 1e-6),
        (20, False, {"differences": 0.4}, 0.02),
        (2, True, {"months_variance": 0.3}, 0.05),
        pytest.param(20, True, {"differences": 0.4}, 1.5, marks=pytest.mark.slow),
    ],
)
def test_the_likelihood(x64, systems, dated, luck, tolerance):
    """With two systems every piece is kept. With twenty that differ, holding their factors still costs 1.4."""
    history = jaxgrp.read(FIXTURES / "plants" / "rework_and_teething.csv", start="2021-01-01", end="2026-01-01")
    history = of_systems(Grouping.of(history, False).apply(history), np.arange(systems))
    values = WEAR | BURSTS | CALENDAR | OTHERS | luck
    score = jax.jit(lambda observed, given: Likelihood(observed, room_for_lives(history))(given))
    solved = score(Observed.of(history, dated), {name: np.array([value], float) for name, value in values.items()})
    solved = jax.tree.map(lambda leaf: float(leaf[0]), solved)

    # The flat prior is on the log of the scale, which is not that of the rate.
    rows = history.rows
    follows = np.where(rows.first, -1, np.roll(rows.kind, 1))
    bursts = sum(
        size * np.sum((np.exp(-rows.skip / time) - np.exp(-rows.gap / time))[follows == kind])
        for kind, (size, time) in enumerate(np.reshape(list(BURSTS.values()), (2, 2)))
    )
    expected = marginal(history, values, solved, dated) - np.log(values["shape"] * (1 - bursts / history.failures))
    assert solved.log_likelihood == pytest.approx(expected, abs=tolerance)


def test_a_hazard_with_a_few_spikes_gains_nothing_from_months_that_differ(x64):
    """Seven spans begin at age 0, and hold nearly all the hazard. The months' pieces happen to keep one of them."""
    log = HELD["Rework and teething"].log(131)
    history = jaxgrp.read(log, start="2021-01-01", end="2026-01-01", columns={"date": "date"})
    history = Grouping.of(history, False).apply(history)
    spiky = {"shape": 0.05, "repair": [0.0, 1.0], "early_share": 0.0, "season_cos": 0.0, "season_sin": 0.0}
    values = WEAR | BURSTS | CALENDAR | OTHERS | spiky | {"change_factor": 1.0}
    values = {name: np.array([value, value], float) for name, value in values.items()}
    score = jax.jit(lambda observed, given: Likelihood(observed, room_for_lives(history))(given))
    alike, differing = score(Observed.of(history, True), values | {"months_variance": np.array([0, 0.5])})[0]
    assert differing < alike + 10


@pytest.mark.slow
def test_a_switch_agrees_with_named_models():
    """The two differ a little in their prior for the size."""
    history = jaxgrp.read(HELD["Repeats, no wear"].log(3))
    switched, named = (
        jaxgrp.infer(history),
        jaxgrp.infer(history, ["exponential/renewal", "exponential/renewal+repeats"]),
    )
    one, other = (
        next(model for model in posterior.models if model.label == "exponential/renewal+repeats")
        for posterior in (switched, named)
    )
    assert one.log_evidence == pytest.approx(other.log_evidence, abs=0.5)
    assert one.parameters == pytest.approx(other.parameters, rel=0.2)


@pytest.fixture(scope="module")
def bathtub():
    return jaxgrp.infer(jaxgrp.read(dataclasses.replace(HELD["Bathtub"], systems=20).log(0)))


def test_early_failures_do_not_hide_wear(bathtub):
    assert bathtub.name.startswith("bathtub/") and bathtub.verdicts["wear"].answer == "yes"
    assert 4 in bathtub.intervals()["shape"] and 360 in bathtub.intervals()["scale"]


def test_the_weights_follow_from_the_priors_and_the_evidence(bathtub):
    masses = special.softmax([np.log(model.prior_weight) + model.log_evidence for model in bathtub.models])
    assert list(bathtub.weights.values()) == pytest.approx(masses) and len(bathtub.weights) == len(bathtub.models)
    assert sum(model.prior_weight for model in bathtub.models) <= 1


def test_a_posterior_with_extras_is_saved_whole(bathtub, tmp_path):
    bathtub.save(tmp_path / "saved.json")
    assert jaxgrp.load(tmp_path / "saved.json").draws.equals(bathtub.draws)


@pytest.mark.slow
def test_with_no_extra_supported_it_is_the_plain_posterior():
    history = jaxgrp.read(dataclasses.replace(HELD["Kijima I"], usual=None).log(0))
    default, plain = jaxgrp.infer(history), jaxgrp.infer(history, "plain")
    assert default.weights == pytest.approx(plain.weights)
    assert "repeats" in default.verdicts and "repeats" not in plain.verdicts


@pytest.mark.slow
@pytest.mark.parametrize(("world", "answer"), [("Overhaul", "no"), ("Repeats", "yes")])
def test_a_large_fleet_is_screened_on_a_sample(monkeypatch, world, answer):
    monkeypatch.setattr(weighing, "LONG_LOG", 256)
    posterior = jaxgrp.infer(jaxgrp.read(dataclasses.replace(HELD[world], systems=120).log(0)))
    assert posterior.verdicts["repeats"].answer == answer and "taken at random" in " ".join(posterior.notes)
    assert ("+repeats" in posterior.name) == (answer == "yes") and 2.4 in posterior.intervals()["shape"]


@pytest.mark.slow
def test_two_stories_that_fit_alike_are_named():
    """Among few systems of one age, a step up in the rate looks much like wear."""
    world, torn = dataclasses.replace(HELD["Worse supplier"], systems=8), 0
    for seed in range(6):
        verdicts = jaxgrp.infer(jaxgrp.read(world.log(seed), start="2021-01-01", end="2026-01-01")).verdicts
        chances = [verdicts[question].probability for question in ("wear", "changed")]
        if "would tell them apart" in verdicts["changed"].sentence:
            torn += 1
            assert min(chances) >= 0.15 and max(chances) <= 0.85
    assert torn


@pytest.mark.slow
def test_unequal_systems_are_not_taken_for_unequal_months():
    """A month's exposure comes from a sample of its pieces, whose error could pass for luck."""
    world = dataclasses.replace(HELD["Wear, no service"], cumulative_hazard=weibull(150, 2), repair=RENEWAL)
    world = dataclasses.replace(world, systems=60, spread=1.5)
    posterior = jaxgrp.infer(jaxgrp.read(world.log(0), start="2021-01-01", end="2026-01-01", in_service="2021-01-01"))
    assert posterior.name.endswith("+heterogeneity") and 2 in posterior.intervals()["shape"]
    assert not any("+months" in label for label in posterior.weights)
