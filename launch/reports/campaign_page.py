from launch.campaigns.result import CampaignResult


def write_campaign_report(result: CampaignResult) -> None:
    (result.folder / "report.html").write_text("<!doctype html><title>Report</title>")
