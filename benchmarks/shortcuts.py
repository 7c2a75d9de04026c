"""What the two shortcuts of `compare` cost in accuracy: stratified replications, and a backtest that climbs."""

from unittest import mock

import jax
import numpy as np
import reliability
from timing import header, row

import jaxgrp
from jaxgrp.history.spans import Spans
from jaxgrp.inference import backtest
from jaxgrp.simulation.expected import default_replications

EXAMPLES = ("thermal_plant", "angiograph", "halfbeak24", "offshore", "windshield", "transformers")
MODELS = [f"{baseline}/kijima{rule}" for baseline in ("q-weibull", "q-exponential") for rule in (1, 2)]
_SEEDS = 40


def monte_carlo() -> None:
    header("Monte Carlo error on the thermal plant", "Model", "MAE", "SD over seeds", "As reported", "MSE", "SD")
    history = jaxgrp.example("thermal_plant")
    options = [{"replications": default_replications(history), "seed": seed} for seed in range(_SEEDS)]
    for name in ("weibull/renewal", "weibull/minimal"):
        model = jaxgrp.fit(history, name).model
        curves = [jaxgrp.expected_failures(model, history, **given) for given in options]
        maes, said = [curve.mae for curve in curves], np.mean([curve.mae_error for curve in curves])
        mses = [jaxgrp.expected_times(model, history, **given).mse for given in options]
        errors = f"{np.std(maes, ddof=1):.3f}", f"{said:.3f}"
        row(name, f"{np.mean(maes):.2f}", *errors, f"{np.mean(mses):,.0f}", f"{np.std(mses, ddof=1):,.0f}")


def climbing() -> None:
    header("Backtest refits against a full search of each", "Refits", "Lower", "At most by", "Higher")
    simulated = list(reliability.histories("q-weibull/kijima1", 25))[5:20]
    leads = []
    for history in [*map(jaxgrp.example, EXAMPLES), *(jaxgrp.History.from_gaps(gaps[:70]) for gaps in simulated)]:
        prefixes = Spans(*map(np.stack, zip(*backtest._prefixes(history, backtest.cuts(history)[:-1]), strict=True)))
        for model in MODELS:
            fit = jaxgrp.fit(history, model)
            with jax.enable_x64(True):
                climbed = backtest._refits(fit, prefixes)[0]
                with mock.patch.object(backtest, "_GROWTH_BETWEEN_SEARCHES", 1 + 1e-9):
                    leads.extend(climbed - backtest._refits(fit, prefixes)[0])
    lead = np.array(leads)
    row(f"{len(lead):,}", np.sum(lead < -1e-3), f"{-lead.min():.2f}", np.sum(lead > 1e-3))


def report() -> None:
    monte_carlo()
    climbing()
