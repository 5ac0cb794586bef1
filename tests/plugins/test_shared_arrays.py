"""A plug-in may change its arguments in place. Nobody else may feel it."""

import dataclasses
from dataclasses import fields

import numpy as np

import launch
from sigmaloop import Scenario
from sigmaloop.plugins import registry
from sigmaloop.scenario.scenario import experiment_of
from tests.rings import memory_ring
from tests.stored.samples import scenarios
from tests.support import paper_scenario, trials

PLUGINS = """
import numpy as np
from sigmaloop import Attack, Code, Detector, Guess, Learner

def spoil(model):
    if VANDAL:
        for array in (model.K, model.A, model.L, model.S, model.spread.state):
            array *= 0.5

class Idle(Attack):
    kind = "idle"
    def settle(self, model):
        spoil(model)
    def prepare(self, model, keys):
        super().prepare(model=model, keys=keys)
        spoil(model)
    def tamper(self, tap):
        spoil(self.model)
        return tap.values

class Turn(Code):
    kind = "turn"
    def settle(self, model, link):
        spoil(model)
    def prepare(self, width, keys):
        super().prepare(width, list(keys))
        if VANDAL:
            keys.clear()
    def sigma(self, epoch):
        return np.array([[[0.0, 1], [-1, 0]]])

class Plain(Detector):
    kind = "plain"
    def settle(self, model):
        self.threshold = 9.0
        spoil(model)
    def prepare(self, model, trials):
        super().prepare(model, trials)
        spoil(model)
    def statistic(self, evidence):
        return evidence.g

class Lazy(Learner):
    kind = "lazy"
    def guess(self):
        spoil(self.model)
        return Guess(np.eye(2)[None], np.ones(1, bool))
"""
TABLES = {
    "coding": {"kind": "turn"},
    "detector": {"kind": "plain"},
    "attacks": [{"kind": "idle", "learner": "lazy", "start": 5}, {"kind": "stealthy", "start": 9}],
}


def with_plugins(folder, vandal):
    (folder / f"{vandal}.py").write_text(f"VANDAL = {vandal}\n{PLUGINS}")
    return paper_scenario(steps=30, plugins=folder / f"{vandal}.py")


def test_the_scenario_that_it_was_copied_from_keeps_its_gain(tmp_path):
    original = with_plugins(tmp_path, vandal=True)
    copy = original.replace(TABLES)
    assert experiment_of(copy).model is experiment_of(original).model
    np.testing.assert_allclose(experiment_of(original).model.K[0], [0.39984, -0.12112], atol=5e-6)


def test_no_engines_result_changes(tmp_path):
    polite, vandal = (with_plugins(tmp_path, each).replace(TABLES) for each in (False, True))
    np.testing.assert_equal(trials(vandal, 3), trials(polite, 3))
    runs = [
        launch.run(each, tmp_path / str(index), engine="local")
        for index, each in enumerate([polite, vandal])
    ]
    np.testing.assert_equal(runs[0].trace, runs[1].trace)


def arrays_in(record):
    for value in vars(record).values():
        if dataclasses.is_dataclass(value):
            yield from arrays_in(value)
        elif isinstance(value, np.ndarray):
            yield value


def test_the_shared_model_is_read_only_in_the_launcher_and_in_a_node():
    scenario = paper_scenario(controller={"setpoint": [1, 2]})
    for experiment in (experiment_of(scenario), memory_ring(scenario).monitor.part.experiment):
        arrays = list(arrays_in(experiment))
        assert len(arrays) > 40 and not any(each.flags.writeable for each in arrays)


def test_an_array_that_the_caller_changes_later_does_not_reach_a_copy():
    matrix = np.eye(2)
    scenario = Scenario(plant="miao", coding={"kind": "fixed", "matrix": matrix})
    matrix *= 3
    code = experiment_of(scenario.replace({"steps": 5})).estimator.link.code
    assert code.attributes["chosen"].tolist() == [[1, 0], [0, 1]]


def test_a_built_in_declares_all_that_its_settle_assigns(monkeypatch):
    spec_of, settled = registry.spec_of, {}

    def note(family, kind, component, plugin):
        spec = spec_of(family, kind, component, plugin)
        if plugin is None:
            declared = {each.name for each in fields(component)} | {"_warnings", "briefing"}
            settled[family, kind] = vars(component).keys() - declared
        return spec

    monkeypatch.setattr(registry, "spec_of", note)
    assert list(scenarios())
    families = ("attack", "code", "detector")
    assert settled == {(each, kind): set() for each in families for kind in registry.kinds(each)}
