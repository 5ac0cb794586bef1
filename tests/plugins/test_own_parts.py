"""The user's own estimator and controller."""

import os
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize

import sigmaloop
from sigmaloop import Controller, Estimator, InputError, RunError, Scenario, analyse
from sigmaloop.plugins.registry import build
from sigmaloop.scenario.scenario import experiment_of, table_of_scenario
from tests.attacks.engines import assert_engines_agree
from tests.bank.loops import inertias
from tests.sensors.loops import AEAD
from tests.support import frames, paper_scenario, real_command, trials

EXAMPLES = Path(__file__).parents[2] / "examples" / "plugins"
FILES = [EXAMPLES / "mpc.py", EXAMPLES / "group_sparse.py"]
BOTH = {"estimator": {"kind": "textbook"}, "controller": {"kind": "gain"}}


class Textbook(Estimator):
    kind = "textbook"

    def update(self, prior, y):
        assert prior.shape == (self.model.n,)
        return prior + self.model.K @ (y - self.model.C @ prior)

    def predict(self, xhat, u):
        return self.model.A @ xhat + self.model.B @ u


class Gain(Controller):
    kind = "gain"

    def command(self, step, xhat, y):
        return self.model.L @ xhat


def with_examples(**tables):
    return Scenario(**{"plant": "miao", "steps": 20, "seed": 1, "plugins": FILES} | tables)


def test_parts_written_for_one_trial_repeat_the_built_in_loop(tmp_path):
    attacks = [{"kind": "bias", "start": 10}]
    own = paper_scenario(steps=30, attacks=attacks, plugins=[Textbook, Gain], **BOTH)
    ours, theirs = (
        assert_engines_agree(own, tmp_path),
        frames(paper_scenario(steps=30, attacks=attacks), (3, 4, 5)),
    )
    for name in ("x", "xhat", "statistic"):
        np.testing.assert_allclose(ours[name], theirs[name], atol=1e-9)


def test_the_base_estimator_is_the_kalman_filter_under_loss_too():
    class Same(Estimator):
        kind = "same"

        def update(self, prior, y):
            return super().update(prior, y)

    lossy = {"steps": 40, "links": {"sensor": {"loss": 0.3}}}
    own = paper_scenario(plugins=[Same], estimator={"kind": "same"}, **lossy)
    ours, theirs = frames(own, range(3)), frames(paper_scenario(**lossy), range(3))
    np.testing.assert_allclose(ours["xhat"], theirs["xhat"], atol=1e-9)


def test_classes_run_over_the_network():
    scenario = paper_scenario(steps=15, plugins=[Textbook, Gain], **BOTH)
    network, local = (sigmaloop.run(scenario, engine=each) for each in ("network", "local"))
    np.testing.assert_array_equal(network.trace["x_0"], local.trace["x_0"])


@pytest.mark.slow
def test_entry_points_run_over_the_network(tmp_path):
    (info := tmp_path / "mine-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[sigmaloop.estimators]\ngroup-sparse = group_sparse:GroupSparse\n"
        "[sigmaloop.controllers]\nmpc = mpc:Mpc\n"
    )
    scenario = with_examples(estimator={"kind": "group-sparse"}, controller={"kind": "mpc"})
    (tmp_path / "s.toml").write_text(scenario.to_toml())
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(EXAMPLES)])}
    done = real_command("run", tmp_path / "s.toml", "--out", tmp_path / "a", env=environment)
    assert done.returncode == 0, done.stderr
    sigmaloop.run(scenario, out=tmp_path / "b", engine="local")
    assert (tmp_path / "a/trace.csv").read_bytes() == (tmp_path / "b/trace.csv").read_bytes()


@pytest.mark.parametrize(
    ("base", "line", "error", "words"),
    [
        ("Estimator", "def updat(self, prior, y): pass", InputError, "give it an `update`"),
        (
            "Estimator",
            "def update(self, prior, y): return y[:1]",
            RunError,
            "`update` of the estim",
        ),
        ("Controller", "def command(self, step, xhat, y): pass", RunError, "returned None"),
        ("Controller", "def command(self, k, x, y): return [1 / (3 - k)]", RunError, "at line 4"),
    ],
)
def test_mistakes_are_named(base, line, error, words, tmp_path):
    file = tmp_path / "mine.py"
    file.write_text(f"import sigmaloop\nclass Mine(sigmaloop.{base}):\n kind = 'mine'\n {line}\n")
    with pytest.raises(error, match=words):
        trials(paper_scenario(steps=9, plugins=[file], **{base.lower(): {"kind": "mine"}}), 2)


def test_the_mpc_is_the_lqr_until_a_limit_binds():
    mpc = with_examples(controller={"kind": "mpc"})
    np.testing.assert_allclose(frames(mpc, [0])["u"], frames(with_examples(), [0])["u"], atol=1e-5)


def test_the_mpc_agrees_with_another_solver_at_its_limits():
    plant = {"A": [[1, 0.1], [0, 1]], "B": [[0.005], [0.1]], "C": [[1, 0]]}
    scenario = with_examples(
        plant=plant, controller={"kind": "mpc"}, actuator={"min": -1, "max": 1}
    )
    plan = experiment_of(scenario).estimator
    mpc, x = build(plan.own_controller, Controller), np.array([3.0, -2.6])
    mpc.prepare(plan.model, 1)
    root = np.linalg.cholesky(mpc.hessian)
    best = optimize.lsq_linear(root.T, -np.linalg.solve(root, mpc.slope @ x), (-1, 1), "bvls").x
    assert abs(best).max() == pytest.approx(1) and abs(best[0] - plan.model.L @ x) > 0.01
    assert mpc.command(0, x, x[:1]) == pytest.approx(best[0], abs=1e-5)


def test_the_group_sparse_estimator_shrugs_off_a_lie_that_wrecks_the_filter():
    table = table_of_scenario(inertias({"kind": "bias", "value": 2.0, "start": 30}, steps=120))
    for kind, unsafe in (("kalman", True), ("group-sparse", False)):
        scenario = Scenario(**table | {"estimator": {"kind": kind}, "response": {}}, plugins=FILES)
        assert (np.isfinite(trials(scenario, 5)["unsafe_step"]) == unsafe).all()


def test_analyse_proves_nothing_from_formulas_that_do_not_apply():
    trip = {"trip": {"alarms": 1, "within": 1, "on": "links"}}
    usual = {"plant": {"A": 0.9, "B": 1, "C": 1}, "steps": 10, "coding": AEAD, "response": trip}
    assert analyse(Scenario(**usual)).basis == "proved"
    own = analyse(Scenario(**usual, controller={"kind": "gain"}, plugins=[Gain]))
    assert (own.safe, own.basis, own.protection) == (True, "searched", None) and own.attacks_tried
    assert any("do not apply to the controller 'gain'" in each for each in own.caveats)
    bare = Scenario(plant="miao", estimator={"kind": "textbook"}, plugins=[Textbook])
    assert analyse(bare, trials=False).safe is None
