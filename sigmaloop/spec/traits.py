"""What a code or a detector says of itself, in `declares`. Ask that, and never for its name."""

from typing import Literal

Trait = Literal[
    "authenticates",  # the receiver rejects a packet that was altered
    "masked",  # a forgery decodes far outside the usual range, where a gate can catch it
    "one-time",  # a second use of its key stream breaks it
    "memoryless",  # the statistic depends on the present measurement alone
    "chi-squared",  # the statistic is g = zᵀS⁻¹z itself
    "keyless",  # Σ is one matrix, whatever the key
    "lossless",  # it gives every bit back, so it has no rounding and no units
    "orthogonal",  # Σ keeps lengths
    "uniform",  # every step has a new, uniformly drawn Σ
]

# The others rest on how a built-in is written.
FOR_PLUGINS: dict[str, tuple[Trait, ...]] = {
    "code": ("authenticates", "masked", "one-time"),
    "detector": ("memoryless",),
}
