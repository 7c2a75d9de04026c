import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import oracle
import pytest
from common import FOUR_DEVICES
from scipy import stats

import jaxgrp
from jaxgrp import ARA, KijimaI, KijimaII, Minimal, Mixed, Model, Renewal, Weibull, pure
from jaxgrp.optimize import DifferentialEvolution

pytestmark = pytest.mark.usefixtures("x64")
KEY = jax.random.key(0)
MODEL = Model(Weibull(100.0, 2.0), KijimaI(0.3))


def keys(count):
    return jax.random.split(KEY, count)


def replicate(key, shape):
    sample = pure.sample(key, Model(Weibull(100.0, shape), KijimaI(0.3)), events=50)
    return sample, pure.fit(sample, "weibull/kijima1")


@pytest.mark.slow
def test_simulate_then_fit_in_one_jit_over_true_parameters():
    shapes = np.repeat([0.7, 3.0], 32)
    samples, found = jax.device_get(jax.jit(jax.vmap(replicate))(keys(64), shapes))
    assert samples.complete.all() and np.all(samples.count == 50) and samples.gaps.shape == (64, 50)
    host = jaxgrp.fit_batch(np.tile(samples.gaps, (8, 1)))  # A size whose kernel other tests use too.
    np.testing.assert_allclose(found.log_likelihood, host.log_likelihood[:64], rtol=1e-10)
    assert list(np.array(pure.STATUSES)[found.status]) == list(host.status[:64])
    np.testing.assert_allclose(np.median(found.model.baseline.shape.reshape(2, 32), axis=1), [0.7, 3.0], rtol=0.15)
    first = {name: float(values[-1]) for name, values in found.parameters.items()}
    assert found.log_likelihood[-1] == pytest.approx(float(oracle.log_likelihood(samples.gaps[-1], **first)))


SHARDED = """
import json, jax, numpy as np, jaxgrp
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxgrp import pure

jax.config.update("jax_enable_x64", True)

def replicate(key, shape):
    sample = pure.sample(key, jaxgrp.Model(jaxgrp.Weibull(100.0, shape), jaxgrp.KijimaI(0.3)), events=16)
    return sample.gaps, pure.fit(sample, "weibull/kijima1").log_likelihood

mesh, split = Mesh(np.array(jax.devices()), ("runs",)), PartitionSpec("runs")
inputs = jax.device_put((jax.random.split(jax.random.key(0), 8), np.linspace(1, 3, 8)), NamedSharding(mesh, split))
by_hand = jax.shard_map(jax.vmap(replicate), mesh=mesh, in_specs=split, out_specs=split, check_vma=False)
results = []
for function in (jax.vmap(replicate), by_hand):
    gaps, values = jax.jit(function)(*inputs)
    assert len(values.sharding.device_set) == 4 and values.addressable_shards[0].data.shape == (2,)
    results.append([gaps.tolist(), values.tolist()])
print(json.dumps(results))
"""


@pytest.mark.slow
def test_it_shards_over_four_devices(script):
    by_compiler, by_hand = script(SHARDED, **FOUR_DEVICES).json
    for gaps, values in (by_compiler, by_hand):
        on_host = [jaxgrp.fit(jaxgrp.History.from_gaps(own)).log_likelihood for own in gaps]
        np.testing.assert_allclose(values, on_host, rtol=1e-10)


def test_it_lowers_for_cuda():
    def everything(key, shape):
        model = Model(Weibull(100.0, shape), KijimaII(0.3))
        slope = jax.grad(lambda model: pure.expected_count(key, model, horizon=300.0, capacity=32))(model)
        least = pure.minimize(key, lambda x: jnp.sum((x - shape) ** 2), [0.0], [5.0], refine=True)
        return replicate(key, shape)[1].log_likelihood, slope.baseline.shape, least.value

    text = jax.export.export(jax.jit(jax.vmap(everything)), platforms=["cuda"])(keys(4), np.ones(4)).mlir_module()
    assert "stablehlo.while" in text and "callback" not in text


def count_and_slopes(model, horizon, paths=10_000):
    """The mean over paths of the count and of each leaf of its gradient, and their standard errors."""
    one = jax.value_and_grad(lambda model, key: pure.expected_count(key, model, horizon=horizon, capacity=24))
    columns = np.array(jax.tree.leaves(jax.jit(jax.vmap(one, (None, 0)))(model, keys(paths))))
    return columns.mean(axis=1), columns.std(axis=1) / paths**0.5


def test_the_count_under_minimal_repair_is_the_closed_form_on_every_path():
    mean, error = count_and_slopes(Model(Weibull(100.0, 2.0), Minimal()), 250.0, 100)
    np.testing.assert_allclose(mean, [2.5**2, -2 * 2.5**2 / 100, 2.5**2 * np.log(2.5)], rtol=1e-10)
    assert np.all(error < 1e-10)


def test_running_out_of_capacity_is_flagged_all_the_way_through():
    def run(key):
        sample = pure.sample(key, MODEL, horizon=400.0, capacity=8)
        count = pure.expected_count(key, MODEL, horizon=400.0, capacity=8)
        roomy = pure.sample(key, MODEL, horizon=400.0, capacity=64)
        return sample, roomy, count, pure.log_likelihood(MODEL, sample), pure.fit(sample, "weibull/minimal")

    sample, roomy, count, value, found = jax.device_get(jax.jit(jax.vmap(run))(keys(200)))
    cut = roomy.count > 8
    assert 20 < cut.sum() < 180 and roomy.complete.all() and np.any(roomy.count == 8)
    for flags in (
        ~sample.complete,
        np.isnan(count),
        np.isnan(value),
        found.status == pure.STATUSES.index("incomplete"),
    ):
        np.testing.assert_array_equal(flags, cut)
    assert np.isnan(found.parameters["shape"][cut]).all()
    np.testing.assert_allclose(sample.gaps, roomy.gaps[:, :8])
    history = jaxgrp.History.from_gaps(np.trim_zeros(roomy.gaps[np.argmin(cut)]), end=400.0)
    assert value[np.argmin(cut)] == pytest.approx(float(pure.log_likelihood(MODEL, history)))


def test_a_cut_path_poisons_gradients_and_every_objective():
    slopes = jax.grad(lambda model: pure.expected_count(KEY, model, horizon=3000.0, capacity=16))(MODEL)
    sample = pure.sample(KEY, MODEL, horizon=3000.0, capacity=16)
    scores = jax.grad(pure.log_likelihood)(MODEL, sample)
    values = jaxgrp.log_likelihood(MODEL, sample), jaxgrp.objective(MODEL, sample)
    assert np.isnan(jax.tree.leaves((slopes, scores, values))).all()
    assert not pure.sample(KEY, MODEL, events=17, horizon=3000.0, capacity=16).complete


def test_values_out_of_range_are_flagged():
    @jax.jit
    def run(shape, horizon, every):
        model, options = Model(Weibull(100.0, shape), KijimaI(0.3)), {"horizon": horizon, "service_every": every}
        return pure.sample(KEY, model, capacity=16, **options).complete, pure.expected_count(
            KEY, model, capacity=16, **options
        )

    assert run(2.0, 200.0, 90.0)[0]
    for values in ((-2.0, 200.0, 90.0), (2.0, -5.0, 90.0), (2.0, 200.0, np.nan)):
        complete, count = run(*values)
        assert not complete and np.isnan(count)


def test_narrow_parameters_are_widened():
    sample = pure.from_gaps([30.0, 50.0])
    narrow = Model(Weibull(jnp.int32(100), jnp.float32(2)), KijimaI(0.3))
    assert pure.log_likelihood(narrow, sample) == pytest.approx(float(pure.log_likelihood(MODEL, sample)), rel=1e-14)


def test_a_pile_up_is_not_complete():
    assert not pure.sample(KEY, Model(Weibull(1.0, 3.0), KijimaII(2.0)), horizon=50.0, capacity=400).complete


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (Model(jaxgrp.Exponential(10.0), Renewal()), {}),
        (Model(jaxgrp.QExponential(10.0, 1.2), KijimaII(0.4)), {}),
        (Model(jaxgrp.Gamma(10.0, 2.0), ARA(0.5, 2)), {}),
        (Model(jaxgrp.Lognormal(10.0, 0.5), Mixed(0.5, {"a": 0.1, "b": 0.9})), {"types": {"a": 1, "b": 2}}),
        (Model(Weibull(10.0, 2.0), KijimaI(0.5), {"load": 0.5}), {"covariates": {"load": 1.0}, "service_every": 7.0}),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_every_kind_of_model_samples_and_differentiates(model, options):
    def one(key):
        count = jax.value_and_grad(lambda m: pure.expected_count(key, m, horizon=20.0, capacity=32, **options))
        sample = pure.sample(key, model, horizon=20.0, capacity=32, **options)
        return sample.count, *count(model), jax.grad(pure.log_likelihood)(model, sample).baseline.scale

    counts, hazards, slopes, scores = jax.device_get(jax.jit(jax.vmap(one))(keys(500)))
    # A count less its hazard, and a score at the truth, have a mean of 0.
    assert stats.ttest_1samp(counts - hazards, 0).pvalue > 1e-3 and stats.ttest_1samp(scores, 0).pvalue > 1e-3
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(slopes)) and slopes.baseline.scale.mean() < 0


def test_traced_gaps_and_the_derivative_of_an_estimate():
    gaps = oracle.weibull_gaps(1, 1, 20)[0]

    def scale(gaps):
        return pure.fit(pure.from_gaps(gaps), "weibull/renewal", fix={"shape": 2.0}).parameters["scale"]

    value, slopes = jax.jit(jax.value_and_grad(scale))(gaps)
    exact = np.sqrt(np.mean(gaps**2))
    np.testing.assert_allclose([value, *slopes], [exact, *(gaps / exact / 20)], rtol=1e-7)


def test_from_gaps_pads_ends_and_flags():
    value = jax.jit(lambda gaps, end: pure.log_likelihood(MODEL, pure.from_gaps(gaps, end=end)))
    history = jaxgrp.History.from_gaps([30, 50], end=100)
    assert value(np.array([30.0, 50, 0]), 100.0) == pytest.approx(float(jaxgrp.log_likelihood(MODEL, history)))
    for gaps, end in (([30.0, 0, 50], 100.0), ([30.0, -1, 0], 100.0), ([30, np.nan, 0], 100.0), ([30.0, 50, 0], 70.0)):
        assert np.isnan(value(np.array(gaps), end))


def test_minimize_under_jit_vmap_and_grad():
    def least(key, centre):
        def objective(x):
            return jnp.sum((x - centre) ** 2 - jnp.cos(9 * (x - centre))) + centre**3

        found = pure.minimize(key, objective, [-3.0, -3.0], [3.0, 3.0], DifferentialEvolution(), refine=True)
        answer = jnp.append(found.point, found.value)
        return answer, answer

    centres = np.array([-1.0, 0.5])
    slopes, values = jax.jit(jax.vmap(jax.jacrev(least, 1, has_aux=True)))(keys(2), centres)
    np.testing.assert_allclose(values.T, [centres, centres, centres**3 - 2], atol=1e-7)
    np.testing.assert_allclose(slopes.T, [[1, 1], [1, 1], 3 * centres**2], atol=1e-6)


def test_a_batch_of_models():
    models = jax.vmap(lambda scale: Model(Weibull(scale, 2.0), KijimaI(0.3)))(np.array([1.0, 10.0]))
    gaps = jax.vmap(lambda model: pure.sample(KEY, model, events=5).gaps)(models)
    np.testing.assert_allclose(gaps[1], 10 * gaps[0])
    np.testing.assert_allclose(eqx.filter_jit(pure.sample)(KEY, MODEL, events=5).gaps, 100 * gaps[0])
    with pytest.raises(jaxgrp.InputError, match="vmap"):
        jaxgrp.simulate(models, events=5)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: pure.sample(0, MODEL, events=5), "jax.random.key"),
        (lambda: pure.sample(keys(2), MODEL, events=5), "vmap"),
        (lambda: pure.sample(KEY, MODEL, horizon=5.0), "capacity"),
        (lambda: pure.sample(KEY, MODEL, events=2.7, capacity=16), "events"),
        (lambda: pure.sample(KEY, MODEL, horizon=np.ones(2), capacity=16), "vmap"),
        (lambda: jaxgrp.fit(pure.from_gaps(np.ones(5))), "pure.fit"),
        (lambda: jaxgrp.simulate(MODEL, events=5, covariates={"load": np.nan}), "'load' must be a finite"),
        (lambda: pure.fit(np.ones(5)), "from_gaps"),
        (lambda: jax.jit(lambda model: jaxgrp.simulate(model, events=5))(MODEL), "pure.sample"),
        (lambda: jax.jit(jaxgrp.fit_batch)(np.ones((2, 5))), "pure.fit"),
        (lambda: jax.jit(jaxgrp.History.from_gaps)(np.ones(5)), "pure.from_gaps"),
    ],
)
def test_misuse_names_the_remedy(call, words):
    with pytest.raises(jaxgrp.InputError, match=words):
        call()


def test_the_hessian_of_a_sample():
    def last_failure(shape):
        time = pure.sample(jax.random.key(1), Model(Weibull(1.0, shape), Minimal()), events=4).gaps.sum()
        return time, time

    curvature, time = map(float, jax.jit(jax.hessian(last_failure, has_aux=True))(2.0))
    # The time is a fixed sum of draws to the power 1 / shape.
    assert curvature == pytest.approx(time * np.log(time) * (np.log(time) + 2) / 4, rel=1e-10)
