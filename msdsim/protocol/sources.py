"""Where a decoded error comes from, as importance sampling estimates it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SourceShare:
    """The part of the error that is due to the faults of one stage, one line or one kind."""

    name: int | str | None
    share: float


@dataclass(frozen=True)
class ChainFault:
    """The likeliest of the errors that have one effect. `pauli` has a letter for each qubit, or is `flip`."""

    line: int | None
    layer: int
    qudits: list[int]
    pauli: str


@dataclass(frozen=True)
class FailingChain:
    """The faults that led the decoder astray in one wrong shot, with the product of their probabilities."""

    probability: float
    faults: list[ChainFault]


@dataclass(frozen=True)
class ErrorSources:
    """Each list of shares starts with the largest. They add up to 1, less the part of the shots that hold no chain.

    Attributes:
        by_stage: The stage `post-selected` runs through `last_post_selected_layer`, the last that completes a check
            before any decoded detector. In cultivation, the other stage, `decoded`, is the escape.
        chains: The likeliest of those that were drawn and failed at the chosen gap.
    """

    by_stage: list[SourceShare]
    by_line: list[SourceShare]
    by_kind: list[SourceShare]
    last_post_selected_layer: int | None
    chains: list[FailingChain]
