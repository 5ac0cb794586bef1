"""From a log's signals to a linear model of the plant and its noise."""
