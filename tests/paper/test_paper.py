import csv

import numpy as np
import pytest

from launch.paper.examples import printed_sequence
from launch.paper.reproduce import reproduce
from launch.paper.runs import PRINTED_ESTIMATE, SIGMA_3, STEALTHY, learn, run
from sigmaloop import InputError
from tests.support import command


def test_the_printed_sequence_has_the_known_stealth_times():
    cases = (None, np.eye(2)), (SIGMA_3, np.eye(2)), (SIGMA_3, PRINTED_ESTIMATE)
    assert [printed_sequence(*case).stealth_time for case in cases] == [258, 157, 71]


def test_the_attacker_who_ignores_the_code_has_the_known_time_and_damage():
    ignorant = run(STEALTHY, SIGMA_3)
    assert (ignorant.stealth_time, ignorant.damage) == (12, pytest.approx(6.9, abs=0.05))


def test_an_attack_that_outlasts_the_watch_is_shown_as_a_bound():
    exact = learn("control-leak", 6, steps=30)
    assert exact.shown_time == "≥ 30"
    assert exact.delta_z == pytest.approx(0.5)


def test_results_are_never_overwritten_unasked(tmp_path):
    (tmp_path / "claims.md").write_text("mine")
    with pytest.raises(InputError, match="--force"):
        reproduce(tmp_path)
    with pytest.raises(InputError, match="cannot write"):
        reproduce(tmp_path / "claims.md", force=True)
    assert (tmp_path / "claims.md").read_text() == "mine"


@pytest.mark.slow
def test_the_whole_reproduction(tmp_path):
    (tmp_path / "claims.md").write_text("old")
    done = command("paper", "--out", tmp_path, "--force")
    assert done.returncode == 0, done.stderr
    for number in range(1, 6):
        (png,) = tmp_path.glob(f"figure-{number}-*.png")
        assert png.read_bytes().startswith(b"\x89PNG")
        assert png.with_suffix(".pdf").read_bytes().startswith(b"%PDF")
        data = np.genfromtxt(png.with_suffix(".csv"), delimiter=",", names=True)
        assert np.isfinite(data.tolist()).all()
        if number < 3:
            assert data["delta_z_uncoded"] == pytest.approx(0.5)
            assert data[f"delta_z_sigma{number}"][-1] > 2
    with (tmp_path / "claims.csv").open(encoding="utf-8") as file:
        holds = {row["where"]: row["holds"] for row in csv.DictReader(file)}
    for where in ("Proposition 1", "Lemma 1", "Section III-A", "Section IV"):
        assert holds[where] == "yes"
    for where in ("Section II", "Theorem 1", "Lemma 2", "Lemma 3", "Theorem 2", "Algorithm 3"):
        assert holds[where] == "no"
    assert "Theorem 2" in (tmp_path / "claims.md").read_text(encoding="utf-8")
