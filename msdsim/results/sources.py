"""Describe in sentences where a decoded error comes from."""

from msdsim.protocol.sources import ChainFault, ErrorSources, SourceShare
from msdsim.results.result import Block

_SHOWN_SHARES = 4


def source_blocks(sources: ErrorSources) -> list[Block]:
    """Return the largest shares and the likeliest chain. The shares are estimates, so they are in whole percent."""

    def listed(shares: list[SourceShare]) -> str:
        return ", ".join(f"{one.name} {one.share:.0%}" for one in shares[:_SHOWN_SHARES])

    blocks: list[Block] = []
    if (last := sources.last_post_selected_layer) is not None:
        blocks.append(f"Shares of the error by stage: {listed(sources.by_stage)}. Decoding starts after layer {last}.")
    by_line = [one for one in sources.by_line if one.name is not None]
    blocks += [
        f"Largest shares by {by}: {listed(own)}." for by, own in (("kind", sources.by_kind), ("line", by_line)) if own
    ]
    if sources.chains:
        blocks.append(f"The likeliest failing chain: {'; '.join(map(_describe, sources.chains[0].faults))}.")
    return blocks


def _describe(fault: ChainFault) -> str:
    qubits = ",".join(map(str, fault.qudits))
    what = f"a wrong readout of {qubits}" if fault.pauli == "flip" else f"{fault.pauli} on {qubits}"
    return f"{what} {f'in layer {fault.layer}' if fault.line is None else f'at line {fault.line}'}"
