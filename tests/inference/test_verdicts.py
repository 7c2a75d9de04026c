"""What fits and posteriors say in words, on logs whose truth is known."""

import numpy as np
from common import OVERHAULED
from scipy import stats
from worlds import Machine

import jaxgrp
from jaxgrp import History


def test_fit_and_infer_agree_on_the_air_conditioner(field):
    history = jaxgrp.read(field / "air_conditioner.csv")
    assert "cannot tell" in jaxgrp.fit(history).explain()[0]
    assert jaxgrp.infer(history).verdicts["wear"].answer == "unclear"


def test_as_good_as_new_needs_an_age_of_zero():
    def words(rule):
        fix = {"repair[failure]": 1, "repair[PM]": 0}
        return " ".join(jaxgrp.fit(jaxgrp.read(OVERHAULED), f"weibull/{rule}", repair_by_type=True, fix=fix).explain())

    assert "as good as new" in words("kijima2") and "as good as new" not in words("kijima1")


def test_firm_words_need_firm_evidence():
    worn = History.from_gaps(Machine(1, 3.0, 0.1).gaps(np.random.default_rng(0), 60)[0])
    assert "wears out" in jaxgrp.fit(worn).explain()[0]
    assert "does not rule out" in jaxgrp.fit(jaxgrp.example("angiograph")).explain()[0]


def test_no_firm_word_that_the_posterior_would_not_say():
    assert "wears out" not in jaxgrp.fit(jaxgrp.example("windshield")).explain()[0]
    assert "one effect" in jaxgrp.fit(jaxgrp.read(OVERHAULED)).explain()[1]
    lonely = jaxgrp.infer(History.from_times([[30], [], []], end=400))
    assert {verdict.answer for verdict in lonely.verdicts.values()} == {"unclear"}


def test_a_hazard_with_a_hump_still_wears():
    gaps = stats.lognorm.rvs(0.6, scale=100, size=120, random_state=0)
    assert jaxgrp.infer(History.from_gaps(gaps), "lognormal/renewal").verdicts["wear"].answer == "yes"


def test_explanations_follow_the_direction_of_the_hazard():
    rising, falling = (
        " ".join(jaxgrp.fit(jaxgrp.example(d), "weibull/mixed").explain()) for d in ("transformers", "offshore")
    )
    assert "wears out" in rising and "the less age a repair leaves, the more it helps" in rising
    assert "monophase 0.45, three-phase 0.59. The data cannot tell which type" in rising
    assert "leaves more of it is the better" in falling and "CM 1.00, PM 0.84. The data cannot tell" in falling
