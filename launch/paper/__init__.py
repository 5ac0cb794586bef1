"""The paper's figures and claims, reproduced by the testbed's own loop."""
