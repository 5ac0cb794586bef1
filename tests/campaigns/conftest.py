import pytest


@pytest.fixture
def no_report(monkeypatch):
    """Drawing takes most of a small campaign's time, and has tests of its own."""
    monkeypatch.setattr("launch.reports.campaign_page.write_campaign_report", lambda result: None)
