import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxgrp.numerics import recurrence
from jaxgrp.numerics.recurrence import accumulate

pytestmark = pytest.mark.usefixtures("x64")


def by_hand(kept, added):
    values = [added[0]]
    for share, more in zip(kept[1:], added[1:], strict=True):
        values.append(share * values[-1] + more)
    return jnp.stack(values)


def rows(count):
    rng = np.random.default_rng(count)
    return rng.uniform(0, 1.2, count) * (np.arange(count) % 5 != 3), rng.normal(size=count)


@pytest.mark.parametrize("way", [accumulate, recurrence.in_a_loop, recurrence.all_at_once])
def test_each_way_gives_the_recurrence_and_a_reset_forgets_infinity(way):
    for count in (1, 7, 64):
        np.testing.assert_allclose(jax.jit(way)(*rows(count)), by_hand(*rows(count)), rtol=1e-12)
    found = jax.jit(way)(np.array([0.0, 1, 0, 1]), np.array([np.inf, 1, 2, 3]))
    assert found.tolist() == [np.inf, np.inf, 2, 5]


@pytest.mark.parametrize("outer", [jax.jacfwd, jax.jacrev])
@pytest.mark.parametrize("inner", [jax.jacfwd, jax.jacrev])
def test_second_derivatives_in_every_mode_and_at_a_share_of_zero(outer, inner):
    def curvature(way):
        return jax.jit(outer(inner(lambda both: jnp.sum(jnp.sin(way(*both))))))(np.stack(rows(7)))

    assert 0 in rows(7)[0][1:]
    np.testing.assert_allclose(curvature(accumulate), curvature(by_hand), atol=1e-12)


def test_either_argument_can_be_batched():
    (kept, added), many = rows(7), np.random.default_rng(0).random((3, 7))
    np.testing.assert_allclose(jax.vmap(accumulate, (0, None))(many, added), [by_hand(one, added) for one in many])
    np.testing.assert_allclose(jax.vmap(accumulate, (None, 1))(kept, many.T), [by_hand(kept, one) for one in many])


def test_one_trace_is_a_loop_on_a_cpu_and_none_on_a_gpu():
    traced = jax.jit(accumulate)
    text = {name: jax.export.export(traced, platforms=[name])(*rows(64)).mlir_module() for name in ("cpu", "cuda")}
    assert "while" in text["cpu"] and "while" not in text["cuda"]


def test_it_works_with_jit_switched_off():
    with jax.disable_jit():
        assert accumulate(jnp.array([0.0, 0.5, 2.0]), jnp.ones(3)).tolist() == [1, 1.5, 4]
