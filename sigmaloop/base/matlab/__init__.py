"""MATLAB's and Octave's language, as far as a model needs it. Nothing is ever run."""
