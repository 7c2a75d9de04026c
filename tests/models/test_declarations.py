"""Users' own parts with vectors, networks and clashing names. The registries are put back after each test."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import jaxgrp
from jaxgrp import History, KijimaI, Model, Renewal, Weibull, parameter, pure
from jaxgrp.models.baselines.baseline import BASELINES, register_built_in
from jaxgrp.models.rules import RULES

GAPS = stats.weibull_min.rvs(1.6, scale=10, size=40, random_state=0)
HISTORY = History.from_gaps(GAPS)
EXPOSURES = np.array([np.minimum(GAPS, 6).sum(), np.maximum(GAPS - 6, 0).sum()])
COUNTS = np.array([np.sum(GAPS < 6), np.sum(GAPS >= 6)])


@pytest.fixture(autouse=True)
def _registries(monkeypatch):
    register_built_in()
    monkeypatch.setattr("jaxgrp.numerics.store._bypassed", False)  # Defining a class turns the store off.
    before = dict(BASELINES), dict(RULES)
    yield
    for registry, entries in zip((BASELINES, RULES), before, strict=True):
        registry.clear()
        registry.update(entries)


def two_rates(**declared):
    class Steps(jaxgrp.Baseline):
        rates: jax.Array = parameter(size=2, **declared)
        single_peaked = True

        def log_hazard(self, age):
            return jnp.log(self.rates[(age >= 6).astype(int)])

        def corners(self):
            return (6.0,)

    return Steps


@pytest.mark.slow
def test_a_vector_through_a_fit_a_posterior_and_their_files(tmp_path):
    steps = two_rates(bounds=(1e-4, 10.0), prior=stats.gamma(2, scale=0.1))
    fit = jaxgrp.fit(HISTORY, "steps/renewal")
    assert fit.parameters == pytest.approx(dict(zip(["rates[0]", "rates[1]"], COUNTS / EXPOSURES, strict=True)))
    assert not fit.notes and jaxgrp.fit(HISTORY, "steps/renewal", fix={"rates": [0.1, 0.2]}).vector.tolist() == [
        0.1,
        0.2,
    ]
    posterior = jaxgrp.infer(HISTORY, "steps/renewal")
    np.testing.assert_allclose(
        posterior.draws[["rates[0]", "rates[1]"]].mean(), (2 + COUNTS) / (10 + EXPOSURES), rtol=0.02
    )
    for result in (fit, posterior):
        result.save(tmp_path / "saved.json")
        opened = jaxgrp.load(tmp_path / "saved.json").model.baseline
        assert isinstance(opened, steps) and opened.rates.tolist() == result.model.baseline.rates.tolist()
    assert jaxgrp.forecast(posterior, horizon=400, paths=2048).fleet_failures.mean == pytest.approx(
        400 / GAPS.mean(), rel=0.08
    )
    with pytest.raises(jaxgrp.InputError, match="vector of 2"):
        steps([1.0, 2.0, 3.0])


def test_a_vector_in_a_study(tmp_path):
    two_rates(bounds=(1e-4, 10.0))
    truth = {"model": "steps/renewal", "rates": [[0.1, 0.3], [0.2, 0.1]], "events": 120}
    table = jaxgrp.run_study({"replications": 64, "truth": truth}, tmp_path).table
    assert table.truth.tolist() == [0.1, 0.3, 0.2, 0.1] and table.parameter.tolist() == ["rates[0]", "rates[1]"] * 2
    assert np.all(np.abs(table.bias) < 4 * table.bias_mcse) and np.all(table.coverage > 0.85)


def test_a_prior_that_ties_entries_together():
    two_rates(bounds=(1e-4, 10.0), prior=lambda shares, others: jnp.full(2, shares[0]))
    draws = jaxgrp.infer(HISTORY, "steps/renewal").draws
    assert draws["rates[0]"].equals(draws["rates[1]"]) and draws["rates[0]"].mean() == pytest.approx(
        41 / GAPS.sum(), rel=0.015
    )


def test_a_log_hazard_is_enough(x64):
    class Power(jaxgrp.Baseline):
        scale: float
        shape: float

        def log_hazard(self, age):
            return jnp.log(self.shape / self.scale) + (self.shape - 1) * jnp.log(age / self.scale)

    @jax.jit
    def work(baseline):
        value, slopes = jax.value_and_grad(pure.log_likelihood)(model := Model(baseline, KijimaI(0.3)), HISTORY)
        return jnp.hstack([value, *jax.tree.leaves(slopes), pure.sample(jax.random.key(0), model, events=5).gaps])

    for shape in (0.4, 6.0):
        np.testing.assert_allclose(work(Power(10.0, shape)), work(Weibull(10.0, shape)), rtol=1e-6)


def test_a_scale_power_is_tried_out():
    class Stretched(jaxgrp.Baseline):
        scale: float
        scale_power = 1

        def log_hazard(self, age):
            return age / self.scale - jnp.log(self.scale)

    class Linear(Stretched):
        scale_power = 2

        def log_hazard(self, age):
            return jnp.log(age / self.scale**2)

    assert Linear.is_proportional()
    with pytest.raises(jaxgrp.InputError, match="Remove scale_power"):
        jaxgrp.infer(HISTORY, "stretched/renewal")


def test_a_step_that_is_not_declared_gets_a_note():
    class Abrupt(jaxgrp.Baseline):
        scale: float

        def log_hazard(self, age):
            return jnp.where(age < 6, -5, 2) - jnp.log(self.scale)

    assert any("too rough" in note for note in jaxgrp.fit(HISTORY, "abrupt/renewal", fix={"scale": 10}).notes)


def test_a_network_is_scored_differentiated_and_simulated(x64):
    class Neural(jaxgrp.Baseline):
        net: eqx.nn.MLP

        def log_hazard(self, age):
            return self.net(age[None])

    linear = eqx.nn.MLP(1, 1, 4, 0, key=jax.random.key(0))
    linear = eqx.tree_at(lambda net: jax.tree.leaves(net.layers), linear, [jnp.array([[0.05]]), jnp.array([-2.0])])
    model, same = (
        Model(Neural(linear), KijimaI(0.3)),
        Model(jaxgrp.LogLinear(np.exp(2), 0.05 * np.exp(2)), KijimaI(0.3)),
    )
    (value, slopes), (expected, theirs) = (jax.value_and_grad(pure.log_likelihood)(m, HISTORY) for m in (model, same))
    assert value == pytest.approx(float(expected)) and slopes.rule.repair == pytest.approx(float(theirs.rule.repair))
    assert slopes.baseline.net.layers[0].weight[0, 0] == pytest.approx(float(theirs.baseline.growth) * np.exp(2))
    np.testing.assert_allclose(*(jaxgrp.simulate(one, events=4, paths=3).gaps for one in (model, same)), rtol=1e-7)
    with pytest.raises(jaxgrp.InputError, match="network cannot be searched"):
        jaxgrp.fit(HISTORY, "neural/renewal")


def test_a_vector_in_a_rule_is_not_taken_for_values_by_type(x64):
    class Both(jaxgrp.AgeRule):
        shares: jax.Array = parameter(size=2, bounds=(0.0, 1.0))

        def update(self, state, gap):
            return self.shares[0] * state + self.shares[1] * gap

    history = History.from_gaps(GAPS, type=["a", "b"] * 20)
    for own, same in (
        (Both([1, 0.3]), KijimaI(0.3)),
        (Both({"a": [1, 0.3], "b": [1, 0.6]}), KijimaI({"a": 0.3, "b": 0.6})),
    ):
        values = [jaxgrp.log_likelihood(Model(Weibull(10.0, 2.0), rule), history) for rule in (own, same)]
        assert values[0] == pytest.approx(float(values[1]), rel=1e-12)


def test_two_parts_with_a_field_of_one_name_do_not_share_it():
    class Capped(jaxgrp.AgeRule):
        scale: float = parameter(bounds=(0.1, 50.0))

        def update(self, state, gap):
            return jnp.minimum(state + gap, self.scale)

    fit = jaxgrp.fit(HISTORY, "weibull/capped", fix={"rule.scale": 3.0, "shape": 2.0})
    ages = np.minimum(np.cumsum(GAPS) - GAPS, 3)
    assert fit.parameters == pytest.approx(
        {"scale": np.mean(GAPS * (2 * ages + GAPS)) ** 0.5, "shape": 2, "rule.scale": 3}
    )
    assert fit.model.rule.scale == 3 != fit.model.baseline.scale


def test_a_class_cannot_take_the_name_of_a_model_that_others_are_built_on(x64):
    with pytest.warns(UserWarning, match="own-weibull"):

        class Weibull(jaxgrp.Exponential):
            pass

    with pytest.warns(UserWarning, match="now means your class"):

        class Bathtub(jaxgrp.Exponential):
            pass

    assert (BASELINES["weibull"], BASELINES["own-weibull"], BASELINES["bathtub"]) == (jaxgrp.Weibull, Weibull, Bathtub)
    assert Model(Weibull(1.0), Renewal()).name == "own-weibull/renewal"


def test_a_classes_own_bounds_win_over_the_glossary():
    class Gompertz(jaxgrp.Baseline):
        scale: float
        shape: float
        bounds = {"shape": (-1.0, -0.01)}  # noqa: RUF012
        single_peaked = True

        def log_hazard(self, age):
            return -self.shape * age - jnp.log(self.scale)

        def cumulative_hazard(self, gap, age):
            return jnp.exp(self.log_hazard(age)) * jnp.expm1(-self.shape * gap) / -self.shape

    def deviance(rise):
        return 40 * np.log(np.sum(np.expm1(rise * GAPS)) / rise) - rise * GAPS.sum()

    best = optimize.minimize_scalar(deviance, bounds=(0.01, 1), options={"xatol": 1e-9}).x
    assert jaxgrp.fit(HISTORY, "gompertz/renewal").parameters["shape"] == pytest.approx(-best, rel=1e-5)


@pytest.mark.parametrize(
    "stated", [{"size": 0}, {"bounds": (2, 1)}, {"domain": "odd"}, {"coordinate": "polar"}, {"prior": 3.0}]
)
def test_a_declaration_that_makes_no_sense(stated):
    with pytest.raises(jaxgrp.InputError):
        parameter(**stated)
