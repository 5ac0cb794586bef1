"""The closed loop without messages: batches of trials, their scores and the period search."""
