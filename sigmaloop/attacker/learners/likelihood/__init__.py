"""The learner that maximises the likelihood of the coded outputs."""
