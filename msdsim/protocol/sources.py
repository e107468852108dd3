"""Describe which faults cause a decoded logical error, as importance sampling estimates it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SourceShare:
    """This is the fraction of the error that is due to the faults of one stage, one line or one kind."""

    name: int | str | None
    share: float


@dataclass(frozen=True)
class ChainFault:
    """This is the likeliest of the faults that have one effect. `pauli` has a letter for each qubit, or is `flip`."""

    line: int | None
    layer: int
    qudits: list[int]
    pauli: str


@dataclass(frozen=True)
class FailingChain:
    """This holds the faults that made the decoder fail in one shot, and the product of their probabilities."""

    probability: float
    faults: list[ChainFault]


@dataclass(frozen=True)
class ErrorSources:
    """This breaks the logical error down by its causes.

    Each list starts with the largest share. The shares add up to 1, minus the share of the shots that contain no
    failing chain of faults.

    Attributes:
        by_stage: The stage `post-selected` runs through `last_post_selected_layer`, which is the last layer that
            completes a check before any decoded detector. In cultivation, the other stage, `decoded`, is the escape.
        chains: The likeliest of the sampled chains that failed at the chosen gap.
    """

    by_stage: list[SourceShare]
    by_line: list[SourceShare]
    by_kind: list[SourceShare]
    last_post_selected_layer: int | None
    chains: list[FailingChain]
