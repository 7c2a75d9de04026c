import numpy as np
import pytest

import jaxgrp
from jaxgrp.models.family import ModelFamily, model_from
from jaxgrp.study.truth import true_value


@pytest.mark.parametrize(
    ("truth", "estimator", "expected"),
    [
        ("lognormal/kijima1", "weibull/kijima2", {"scale": None, "shape": None, "repair": 0.3}),
        ("gamma/renewal", "weibull/kijima1", {"scale": None, "shape": None, "repair": 0}),
        ("gamma/minimal", "q-weibull/mixed", {"tsallis_q": None, "repair": 1, "mix[failure]": None}),
        ("exponential/kijima2", "q-weibull/mixed", {"scale": 5, "shape": 1, "tsallis_q": 1, "mix[failure]": 0}),
        ("exponential/renewal", "gamma/renewal", {"scale": 5, "shape": 1}),
        ("weibull/kijima1", "q-exponential/kijima1", {"scale": 5, "tsallis_q": 1}),
    ],
)
def test_only_what_the_truth_has_is_a_true_value(truth, estimator, expected):
    values = {"scale": 5, "shape": 2, "sigma": 0.5, "repair": 0.3}
    model = model_from(truth, {slot.field: values[slot.field] for slot in ModelFamily.parse(truth).slots})
    found = {name: true_value(model, ModelFamily.parse(estimator), name) for name in expected}
    assert {name: None if np.isnan(value) else value for name, value in found.items()} == expected


def test_a_parameter_that_the_truth_lacks_has_no_bias_or_coverage(tmp_path):
    truth = {"model": "lognormal/kijima1", "scale": 100.0, "sigma": 0.5, "repair": 0.5, "events": 20}
    design = {"replications": 32, "truth": truth, "estimator": [{"model": "weibull/kijima1"}]}
    table = jaxgrp.run_study(design, tmp_path, chunk_size=32).table.set_index("parameter")
    scores = table[["truth", "bias", "median_bias", "rmse", "coverage"]]
    assert scores.loc[["scale", "shape"]].isna().all(axis=None) and scores.loc["repair"].notna().all()
