import gc
import os
import pickle
import signal

import pytest

# Set before NumPy loads: tests run side by side, and threads do not pay at these sizes.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

# A shell starts background jobs with SIGINT ignored, and our children would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_finish():
    gc.freeze()  # or each full collection would walk through every library and every test


@pytest.fixture(scope="session", autouse=True)
def shared_designs():
    """Most tests use the same few loops. A design is a pure function, and its result read-only."""
    from sigmaloop.scenario import model

    design, known = model.design, {}

    def once(*arguments, **keys):
        if keys["rest_at"] or len(arguments[0]) > 20:
            return design(*arguments, **keys)
        if (key := pickle.dumps((arguments, keys))) not in known:
            known[key] = design(*arguments, **keys)
        return known[key]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(model, "design", once)
        yield


@pytest.fixture
def no_report(monkeypatch):
    """Drawing takes most of a small campaign's time, and has tests of its own."""
    monkeypatch.setattr(
        "launch.reports.campaign_page.write_campaign_report", lambda *arguments: None
    )


@pytest.fixture
def no_workers(monkeypatch):
    """A campaign's blocks are computed in this process, which saves starting others."""
    from launch.campaigns.computing import compute

    monkeypatch.setattr(
        "launch.campaigns.running.run_locally",
        lambda chunks, **options: (compute(chunk) for chunk in chunks),
    )


@pytest.fixture
def no_advice(monkeypatch):
    """Loosening the defence, and trying the lighter codes, take much of the time of `analyse`."""
    monkeypatch.setattr("sigmaloop.analysis.by_trial.loosest", lambda *arguments: None)
    monkeypatch.setattr("sigmaloop.analysis.by_trial.lighter_codes", lambda *arguments: [])
