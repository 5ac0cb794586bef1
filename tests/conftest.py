import os
import signal

import pytest

# Set before NumPy loads: tests run side by side, and threads do not pay at these sizes.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

# A shell starts background jobs with SIGINT ignored, and our children would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def no_report(monkeypatch):
    """Drawing takes most of a small campaign's time, and has tests of its own."""
    monkeypatch.setattr(
        "launch.reports.campaign_page.write_campaign_report", lambda *arguments: None
    )
