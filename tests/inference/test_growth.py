import numpy as np
import pytest


def test_reliability_growth(command, tmp_path):
    times = np.array([2.7, 10.3, 12.5, 30.6, 57.0, 61.3, 80.0, 109.5, 125.0, 228.6, 343.8, 467.9])
    (tmp_path / "log.csv").write_text("cumulative time\n" + "\n".join(map(str, times)))
    found = command("fit", tmp_path / "log.csv", "--model=weibull/minimal", "--target-mtbf=120", "--json").json[
        "growth"
    ]
    beta = 12 / np.log(467.9 / times).sum()
    mtbf = 467.9 / 12 / beta
    assert [found["beta"], found["lambda"], found["mtbf"]] == pytest.approx([beta, 12 / 467.9**beta, mtbf], rel=1e-6)
    assert found["time_to_target"] == pytest.approx(467.9 * ((120 / mtbf) ** (1 / (1 - beta)) - 1), rel=1e-5)
    # Crow's pivot: the true MTBF over its estimate is n ** 2 over a product of two gamma variables.
    rng = np.random.default_rng(0)
    ratios = 144 / (rng.gamma(11, size=10**6) * rng.gamma(12, size=10**6))
    assert found["mtbf_interval"] == pytest.approx(mtbf * np.quantile(ratios, [0.025, 0.975]), rel=0.005)
    assert command("fit", tmp_path / "log.csv", "--target-mtbf=120").refused("weibull/minimal")
