import re

import jax
import numpy as np
import pytest
from matplotlib.collections import LineCollection

import jaxgrp
from jaxgrp import Estimate, Test, plots
from jaxgrp.report.figure import new_axes

ODD = r"_a & <b> $5% \x|"


def gaps(key, cell):
    return cell["scale"] * jax.random.exponential(key, (cell["events"],))


def mean(key, sample):
    value = sample.gaps.mean()
    error = jax.numpy.where(sample.gaps[0] > 20, np.nan, value / len(sample.gaps) ** 0.5)
    return {"scale": Estimate(value, se=error), "small": Test(jax.scipy.stats.norm.sf(value, 10, 3))}


def half(key, sample):
    return {"scale": jax.numpy.where(sample.gaps[0] > 30, np.nan, sample.gaps[:5].mean())}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    design = {"replications": 400, "truth": {"scale": [10.0, 12.0, 15.0], "events": [10, 20]}}
    return jaxgrp.run_study(
        design, tmp_path_factory.mktemp("study"), generator=gaps, estimators={"mean": mean, ODD: half}
    )


def legend(ax):
    return [text.get_text().strip() for text in ax.get_legend().get_texts()]


def test_markdown_gives_each_figure_with_its_error_and_each_share_with_its_base(study):
    lines = study.to_markdown(measures=["bias", "coverage"]).splitlines()
    header, first, second = (re.split(r"\s*(?<!\\)\|\s*", line)[1:-1] for line in (lines[2], *lines[4:6]))
    shown, row = dict(zip(header, first, strict=True)), study.table.iloc[0]
    assert shown["Bias"] == f"{row.bias:z.2f} ({row.bias_mcse:.2f})" and len(second) == len(header)
    assert shown["Coverage (%)"] == f"{100 * row.coverage:.1f} ({100 * row.coverage_mcse:.1f})"
    assert int(shown["out of"]) == row.intervals < 400
    paired = study.paired("mean", ODD).iloc[0]
    assert f"{paired.rmse:.2f} ({paired.rmse_mcse:.2f})" in study.to_markdown(paired=("mean", ODD))


def test_latex_keeps_its_columns_whatever_the_names(study, tmp_path):
    text = study.to_latex(tmp_path / "table.tex")
    assert text == (tmp_path / "table.tex").read_text() and r"\_a \& $<$b$>$ \$5\% \textbackslash{}x$|$" in text
    tables = re.findall(r"\\begin\{tabular\}\{(\w+)\}(.*?)\\end\{tabular\}", text, re.DOTALL)
    assert len(tables) == 2 and not re.search(r"(?<!\\)%", text)
    for sides, body in tables:
        assert {len(re.findall(r"(?<!\\)&", line)) + 1 for line in body.splitlines() if "&" in line} == {len(sides)}


def test_the_plots_draw_the_tables_numbers(study):
    rows = study.table.query("estimator == 'mean'")
    ax = plots.study_power(study, "scale", ax=new_axes())
    assert legend(ax) == ["nominal size, 5%", "mean; events 10", "mean; events 20"] and "of 400" in ax.get_ylabel()
    np.testing.assert_allclose(
        ax.containers[0][0].get_ydata().astype(float), rows.query("events == 10").rejection.dropna()
    )

    ax = plots.study_lollipop(study, "scale", "rmse", new_axes())
    np.testing.assert_allclose(ax.containers[0][0].get_xdata().astype(float), rows.rmse.dropna())
    assert len(legend(ax)) == 2

    ax = plots.study_nested_loop(study, "scale", "bias", new_axes())
    np.testing.assert_allclose(ax.patches[0].get_data().values, rows.bias.dropna())
    assert len(legend(ax)) == 2 and len(legend(plots.study_errors(study, "scale", new_axes()))) == 6

    ax, row = plots.study_zip(study, cell=3, ax=new_axes()), rows.query("cell == 3").iloc[0]
    covers, misses = (np.array(one.get_segments()) for one in ax.collections if isinstance(one, LineCollection))
    assert len(covers) == round(row.coverage * row.intervals) and covers[..., 1].max() < misses[..., 1].min()
    assert len(covers) + len(misses) == row.intervals


def test_a_part_of_the_study(study):
    part = study.select(parameters=["scale"], events=20, scale=[10, 15])
    assert part.table.cell.tolist() == [1, 1, 5, 5] and part.paired("mean", ODD).cell.tolist() == [1, 5]
    assert "small" not in part.to_markdown() and len(plots.study_lollipop(part, ax=new_axes()).get_yticks()) == 2


def test_the_page(study):
    page, failed = study.to_html(), study.failed()
    assert "<b>" not in page and "&lt;b&gt;" in page and page.count("<img") == 5
    assert ", ".join(map(str, failed.query("cell == 0").replicate[:5])) in page and jax.__version__ in page
    assert not re.search(r'(src|href)="(?!data:)', page)


def test_asking_for_what_is_not_there(study):
    for ask, words in [
        (lambda: plots.study_power(study, "shape"), "scale, events"),
        (lambda: plots.study_zip(study, cell=9), "Cell 9"),
        (lambda: plots.study_lollipop(study, "scale", "chosen"), "Nothing in this study"),
        (lambda: study.to_latex(measures=["mse"]), "Unknown measure"),
        (lambda: study.paired("mean", "ml"), "Unknown estimator"),
        (lambda: study.select(events=30), "no events 30"),
        (lambda: study.history(0, 400), "0 to 399"),
    ]:
        with pytest.raises(jaxgrp.InputError, match=words):
            ask()
