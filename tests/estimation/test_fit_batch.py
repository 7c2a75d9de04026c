import mpmath as mp
import numpy as np
import oracle
import pytest

import jaxgrp
from jaxgrp import History


@pytest.mark.parametrize("rule", [1, 2])
def test_a_batch_equals_single_fits(rule):
    gaps = oracle.weibull_gaps(2, 600, 50, rule=rule)
    fits = jaxgrp.fit_batch(gaps, f"weibull/kijima{rule}")
    assert fits.log_likelihood.shape == (600,) and isinstance(fits.log_likelihood, np.ndarray)
    for i in range(0, 600, 12):
        single = jaxgrp.fit(History.from_gaps(gaps[i]), f"weibull/kijima{rule}")
        assert fits.log_likelihood[i] == pytest.approx(single.log_likelihood, abs=1e-7)
        assert fits.status[i] == single.status
        assert fits.parameters["shape"][i] == pytest.approx(single.parameters["shape"], rel=1e-6)


def test_small_batches_of_any_size_share_a_kernel(traces):
    jaxgrp.fit_batch([*oracle.weibull_gaps(0, 2, 10), np.ones(10)])  # The last needs the second pass too.
    batches = [oracle.weibull_gaps(1, histories, events) for histories, events in ((1, 64), (17, 9), (64, 30))]
    traces.clear()
    found = [jaxgrp.fit_batch(gaps).log_likelihood for gaps in batches]
    assert not traces
    for gaps, values in zip(batches, found, strict=True):
        np.testing.assert_allclose(values, [jaxgrp.fit(History.from_gaps(own)).log_likelihood for own in gaps], 1e-8)


def test_a_bad_member_spoils_only_itself():
    gaps = oracle.weibull_gaps(2, 600, 50)
    clean = jaxgrp.fit_batch(gaps)
    gaps[3, 7], gaps[4, 0], gaps[5] = np.nan, 0, 100
    with pytest.warns(UserWarning, match="index 3"):
        fits = jaxgrp.fit_batch(gaps)
    assert list(fits.status[3:6]) == ["not_converged", "not_converged", "unbounded"]
    assert np.isnan(fits.log_likelihood[3:5]).all()
    np.testing.assert_array_equal(fits.log_likelihood[6:], clean.log_likelihood[6:])


@pytest.mark.parametrize(
    "options",
    [{"events": 12}, {"horizon": 500.0}, {"horizon": 500.0, "events": 11}, {"horizon": 500.0, "service_every": 170.0}],
    ids=str,
)
def test_a_batch_takes_simulated_paths(options):
    paths = jaxgrp.simulate(jaxgrp.Model(jaxgrp.Weibull(100.0, 2.0), jaxgrp.KijimaI(0.3)), paths=8, **options)
    single = [jaxgrp.fit(paths.history(path)).log_likelihood for path in range(8)]
    np.testing.assert_allclose(jaxgrp.fit_batch(paths).log_likelihood, single, rtol=1e-8)


@pytest.mark.usefixtures("x64")
def test_standard_errors_against_mpmath():
    gaps = oracle.weibull_gaps(3, 16, 48, shape=3.0, repair=0.2)
    fits = jaxgrp.fit_batch(gaps, bounds={"repair": (0, 0.2)}, level=0.95)
    row = int(np.argmax(fits.status == "converged"))
    point = [fits.parameters[name][row] for name in ("scale", "shape", "repair")]

    def exact(scale, shape, repair):
        return oracle.log_likelihood(gaps[row], repair, scale=scale, shape=shape)

    with mp.workdps(30):
        hessian = np.array(
            [[float(mp.diff(exact, point, tuple(a + b))) for a in np.eye(3, dtype=int)] for b in np.eye(3, dtype=int)]
        )
    np.testing.assert_allclose(
        [e[row] for e in fits.standard_errors.values()], np.sqrt(np.diag(np.linalg.inv(-hessian))), rtol=1e-7
    )
    held = fits.status == "on_bound"
    assert held.any() and np.isnan(fits.intervals["repair"][held]).all() and "bound" in fits.wald_notes[held][0]
    assert np.all((fits.intervals["repair"][~held] >= 0) & (fits.intervals["repair"][~held] <= 0.2))
