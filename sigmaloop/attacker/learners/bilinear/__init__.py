"""The paper's learner, which fits a noise-free plant."""
