"""The monitor's live page. Nothing here is imported unless the page is asked for."""
