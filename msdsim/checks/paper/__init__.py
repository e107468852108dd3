"""Check the claims of Zurel, Jana and de Silva, with one finding for each."""

from collections.abc import Iterator

from msdsim.checks.finding import Finding
from msdsim.checks.paper import circuits, codes, distillation, enumerators, phase_space, records
from msdsim.checks.paper.corpus import Corpus
from msdsim.compute.runner import Resources

TITLE = "High-threshold magic state distillation with quantum quadratic residue codes (Zurel, Jana and de Silva)"


def check_paper(resources: Resources, full: bool) -> Iterator[Finding]:
    """Yield every finding. With `full`, every enumerator of the paper is recomputed, and the slow engines run too."""
    corpus = Corpus(resources, full)
    for section in (codes, enumerators, distillation, phase_space, circuits, records):
        yield from section.claims(corpus)
