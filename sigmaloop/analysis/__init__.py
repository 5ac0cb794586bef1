"""Verdicts on a scenario: its modes, its code, and the period that Algorithm 3 chooses."""
