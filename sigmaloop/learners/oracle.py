"""The one attacker who is told the secret."""

from dataclasses import dataclass

from sigmaloop.learners.base import Learner


@dataclass(kw_only=True)
class Oracle(Learner):
    """Is handed the codes and their keys: the limit that no eavesdropper can pass."""

    kind = "oracle"
