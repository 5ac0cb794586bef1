"""Draw the tutorial's figures, from the folders that its commands wrote."""

from sigmaloop import CampaignResult, RunResult

undefended, keyed, protected = map(RunResult.open, ("undefended", "keyed", "protected"))

undefended.plot().savefig("tutorial-undefended.png", dpi=100)
CampaignResult.open("evidence").plot().savefig("tutorial-evidence.png", dpi=100)
keyed.plot(protected).savefig("tutorial-protected.png", dpi=100)
