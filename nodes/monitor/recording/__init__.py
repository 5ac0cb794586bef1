"""The monitor's work: joining telemetry, scoring it, and keeping the run's folder."""
