"""The pictures show the numbers that they claim to."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_rgba
from scipy import special

import iadmm_model as im
from iadmm_model import plot
from iadmm_model.plot.style import BLUE, ORANGE

pytestmark = pytest.mark.usefixtures("no_windows")


def lines(ax):
    ax.figure.draw_without_rendering()
    return {line.get_label(): line.get_ydata() for line in ax.lines}


@pytest.fixture(scope="module")
def programme():
    p = im.Variable(2, name=r"$\oops$", nonneg=True)
    problem = im.Problem(im.Maximize(im.sum(p)), [p[0] + 2 * p[1] <= 4, 3 * p[0] + p[1] <= 6])
    problem.solve(finish="interior_point")
    return problem


def test_histories_are_drawn_on_the_given_axes(programme):
    history, (_, axes) = programme.solver_stats.history, plt.subplots(3)
    assert plot.residuals(programme, axes[0]) is axes[0]
    expected = [step.primal_residual for step in history]
    assert lines(axes[0])["primal residual"] == pytest.approx(expected, abs=1e-15)
    assert plot.penalty(history, axes[1]) is axes[1]
    assert lines(axes[1])[r"penalty $\beta$"][0] == history[0].beta
    assert "Newton finish" in axes[1].get_legend_handles_labels()[1]
    plot.compare({r"$\oops$": programme, "_b": programme.solver_stats}, axes[2], measure="gap")
    assert len(lines(axes[2])) == len(axes[2].get_legend().texts) == 2


def test_iterates_end_at_the_vertex(programme):
    assert lines(plot.iterates(programme))["last step"] == pytest.approx([1.2], abs=1e-5)


def test_an_atom_is_drawn_with_its_prox_and_envelope():
    v, drawn = np.linspace(-3, 3, 241), lines(plot.atom(im.abs, step=0.5))
    assert drawn["prox, with step 0.5"] == pytest.approx(v - np.clip(v, -0.5, 0.5))
    assert drawn["Moreau envelope"] == pytest.approx(2 * special.huber(0.5, v))
    assert np.isnan(lines(plot.atom(im.inv_pos))["$f(v)$"]).tolist() == (v <= 0).tolist()


def test_the_graph_colours_terms_by_block_and_stays_small():
    v = im.Variable(100, name="v")
    chain = [v[i] + v[i + 1] >= i for i in range(99)]
    ax = plot.graph(im.Problem(im.Minimize(im.sum_squares(v)), chain))
    boxes = {t.get_text(): t.get_bbox_patch() for t in ax.texts if t.get_bbox_patch()}
    colours = {" ".join(text.split()): box.get_edgecolor() for text, box in boxes.items()}
    assert colours["sum_squares(v)"] == to_rgba(ORANGE) and len(colours) == 3
    assert colours["v[0] + v[1] >= 0 and 98 more"] == to_rgba(BLUE)


def test_what_cannot_be_drawn_is_named():
    unsolved = im.Problem(im.Minimize(im.norm1(im.Variable(3))))
    with pytest.raises(ValueError, match="solve the problem first"):
        plot.residuals(unsolved)
    with pytest.raises(ValueError, match="two unknowns"):
        plot.iterates(unsolved)
    with pytest.raises(im.DCPError):
        plot.atom(lambda v: im.log(im.abs(v)))
    assert not plt.get_fignums()
