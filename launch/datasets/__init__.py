"""A campaign's traces as a labelled data set, for people who train detectors."""
