import io

import numpy as np
import pytest
from matplotlib.figure import Figure

import wcmdp
from tests.cases import machines
from wcmdp import plotting


@pytest.fixture(scope="module")
def runs():
    policies = [wcmdp.LPUpdate(), wcmdp.FTVA()]
    return wcmdp.compare(wcmdp.problem("rmab/yan"), policies, [10, 20], steps=20, record=True)


def drawn(function, *arguments, **options):
    ax = function(*arguments, ax=Figure().subplots(), **options)
    ax.figure.savefig(io.BytesIO(), format="png")
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def test_gain_against_arms(runs):
    lines = drawn(plotting.gain, runs, optimum={10: 0.1156})
    assert lines["FTVA"].tolist() == [[10, runs[1].gain.mean], [20, runs[3].gain.mean]]
    assert lines["bound"][:, 1] == pytest.approx(0.12380017)
    assert lines["exact optimum"].tolist() == [[10, 0.1156]]


def test_figures_over_time(runs):
    run = runs[0]
    assert (drawn(plotting.distance, run)["LP-update"][:, 1] == run.trace.distance[0]).all()
    assert (drawn(plotting.rotated_cost, run)["LP-update"][:, 1] == run.trace.rotated_cost[0]).all()
    assert drawn(plotting.resource_use, run)["pulls"][:, 1] == pytest.approx(0.4)


def test_the_distribution_leaves_out_the_burn_in(runs):
    costs, shares = drawn(plotting.rotated_cost_distribution, runs)["FTVA, 10 arms"].T
    assert costs.tolist() == sorted(runs[1].trace.rotated_cost[:, 4:].ravel())
    assert shares[-1] == 1


def test_the_simplex(runs):
    x = runs[0].trace.counts[0, -1] / 10
    last = drawn(plotting.simplex, runs[0])["LP-update"][-1]
    assert last == pytest.approx([x[1] + x[2] / 2, x[2] * np.sqrt(0.75)])


def test_names_plot_as_they_are():
    name = r"_cost $\frac$ [x]"
    model = machines(resources=[wcmdp.Resource(name, [0, 1], 0.1)])
    ax = plotting.resource_use(wcmdp.simulate(model, wcmdp.LPUpdate(), 10, 5, record=True))
    ax.figure.savefig(io.BytesIO(), format="png")
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [name]


def test_what_cannot_be_drawn_is_named():
    with pytest.raises(wcmdp.ModelError, match="record=True"):
        plotting.distance(wcmdp.simulate(machines(), wcmdp.LPUpdate(), 10, 5))
    with pytest.raises(wcmdp.ModelError, match="exactly 3 states"):
        plotting.simplex(wcmdp.simulate(machines(), wcmdp.LPUpdate(), 10, 5, record=True))
