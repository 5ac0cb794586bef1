"""The mathematics and the scenario of sigmaloop."""

__version__ = "0.1.0"
