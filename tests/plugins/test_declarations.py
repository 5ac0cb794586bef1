"""A part is taken for what its class declares, whatever it is called."""

import numpy as np
import pytest

from launch.provisioning import default_addresses, provision, reuse_warning, write_bundles
from nodes.runtime.spent_keys import KeyMark
from sigmaloop import Code, Detector, Evidence, InputError
from sigmaloop.analysis.defence.settings import coded, links_of
from sigmaloop.analysis.safety.case import Case
from sigmaloop.link.codes.modular import Modular
from sigmaloop.plugins import registry
from sigmaloop.scenario.scenario import experiment_of
from tests.support import SIGMA_3, by_formula, frames, paper_scenario

WORDS = {"bits": 16, "range": [-100, 100], "word": 32}
CODES = {kind: {"matrix": SIGMA_3} if kind == "fixed" else {} for kind in registry.kinds("code")}


def own_code(name, *traits):
    class Identity(Code):
        kind, declares = name, traits

        def sigma(self, epoch):
            return np.eye(self.width)[None]

    return Identity


def on_the_commands(kind, **tables):
    return paper_scenario(coding={"kind": "none", "actuator": {"kind": kind}}, **tables)


def precautions(scenario, folder):
    """Those that are taken for the commands' code."""
    bundles = provision(scenario, default_addresses(), curve=False)
    write_bundles(bundles, folder, force=True)
    KeyMark(bundles["estimator"], folder / "estimator").leave()
    taken = {
        "gate": np.isfinite(experiment_of(scenario).estimator.actuator.gate).all(),
        "seed": reuse_warning(scenario),
        "bundle": KeyMark(bundles["estimator"], folder / "estimator").warning(),
        "forgeable": "actuator" in Case(scenario).forgeable,
    }
    return {name for name in taken if taken[name]}


@pytest.mark.parametrize("prefix", ["", "sigmaloop."])
@pytest.mark.parametrize(
    ("kind", "taken"),
    [
        ("none", {"forgeable"}),
        ("givens", {"forgeable"}),
        ("keyed", {"gate", "seed", "bundle", "forgeable"}),
        ("aead", {"seed", "bundle"}),
        ("modular", {"seed", "bundle", "forgeable"}),  # by one try in 65,536
    ],
)
def test_a_built_in_has_its_precautions_under_either_name(prefix, kind, taken, tmp_path):
    scenario = on_the_commands(prefix + kind, links={"actuator": WORDS})
    assert precautions(scenario, tmp_path) == taken


@pytest.mark.parametrize(
    ("traits", "taken"),
    [
        ((), {"forgeable"}),
        (("masked",), {"gate", "forgeable"}),
        (("one-time",), {"seed", "bundle", "forgeable"}),
        (("authenticates",), set()),
    ],
)
def test_a_plug_in_has_those_that_it_declares_and_none_by_its_name(traits, taken, tmp_path):
    scenario = on_the_commands("modular", plugins=[own_code("modular", *traits)])
    assert precautions(scenario, tmp_path) == taken


@pytest.mark.parametrize("kind", CODES)
def test_the_prefix_changes_no_step_and_no_word(kind):
    bare, prefixed = (
        paper_scenario(
            steps=20, links={"sensor": WORDS}, coding={"kind": name + kind, **CODES[kind]},
            detector={"kind": name + "chi2", "false_alarm_rate": 0.2},
            attacks=[{"kind": "zero-alarm", "start": 10, "learner": name + "oracle"}],
        )
        for name in ("", "sigmaloop.")
    )  # fmt: skip
    np.testing.assert_array_equal(frames(prefixed, [0])["x"], frames(bare, [0])["x"])
    assert prefixed.warnings == bare.warnings
    assert str(by_formula(prefixed)).replace("sigmaloop.chi2", "chi2") == str(by_formula(bare))


def test_the_advice_names_our_modular_code_where_a_plug_in_has_the_name():
    scenario = paper_scenario(
        coding={"kind": "modular"}, links={"sensor": WORDS}, plugins=[own_code("modular")]
    )
    assert "uniformly drawn" not in str(by_formula(scenario))
    advised = coded(scenario, Modular, links_of(scenario)[:1])
    assert advised == {"coding.kind": "sigmaloop.modular"}
    assert "uniformly drawn" in str(by_formula(scenario.replace(advised)))


@pytest.mark.parametrize("declared", [("one time",), "masked", ("keyless",), ("memoryless",)])
def test_a_declaration_that_would_be_lost_or_unsound_is_refused(declared):
    code = own_code("mine")
    code.declares = declared
    with pytest.raises(InputError, match=r"Identity\.declares is .*'authenticates', 'masked'"):
        paper_scenario(plugins=[code])


@pytest.mark.parametrize(
    "table",
    [*({"kind": kind} for kind in registry.kinds("detector")), {"kind": "windowed", "window": 1}],
    ids=str,
)
def test_a_built_in_detector_is_memoryless_just_if_it_says_so(table):
    """Two trials end on the same residual, after small ones and after large ones."""
    experiment = experiment_of(paper_scenario(detector=table))
    (spec,) = experiment.estimator.detectors
    detector = registry.build(spec, Detector)
    detector.prepare(experiment.model, 2)
    for sizes in [[0.5, 1.5]] * 20 + [[1, 1]]:
        z = np.outer(sizes, [1.0, 1.0])
        quiet, loud = detector.statistic(Evidence(z, z, z, (z**2).sum(axis=1)))
    assert (quiet == loud) == registry.declares(spec, "memoryless")
