"""Store routes as JSON, in the user's cache and beside a checkpoint.

A route depends only on the network's forms, and not on any rate. Every tree and every set of independent sliced forms
gives the same sum, so a stored route can be slow or unusable but can never give a wrong result.
"""

import json
from pathlib import Path

from msdsim.base.errors import InputError, log
from msdsim.base.files import PathLike, write_file
from msdsim.compute.checkpoint import fingerprint
from msdsim.engines.contraction.network.forms import FormBasis
from msdsim.engines.contraction.network.simplify import Simplified
from msdsim.engines.contraction.planning.slices import Route, Stages
from msdsim.engines.contraction.planning.tree import Tree

FORMAT_VERSION = 1


def digest_structure(network: Simplified) -> str:
    """Return a digest of the network's forms, written in hexadecimal since Python limits the length of decimals."""
    forms = [list(map(hex, leaf)) for leaf in [*network.leaves, network.open_forms]]
    return fingerprint(network.field.dimension, forms)[:32]


def _name(network: Simplified, widest: int | str) -> str:
    return f"plans/{digest_structure(network)}-{widest}.json"


def list_widths(network: Simplified, folder: PathLike) -> list[int]:
    """Return the limit on the width of each route that the folder holds for this network."""
    widths = (path.stem.rpartition("-")[2] for path in Path(folder).glob(_name(network, "*")))
    return [int(width) for width in widths if width.isdecimal()]


def save(network: Simplified, widest: int, route: Route, folder: PathLike) -> None:
    record = {
        "version": FORMAT_VERSION,
        "merges": route.tree.children,
        "sliced": list(map(hex, route.sliced)),
        "widest_shared": route.widest_shared,
    }
    try:
        write_file(Path(folder) / _name(network, widest), json.dumps(record) + "\n")
    except InputError as error:
        log.warning(f"The plan is not cached. {error} Set MSDSIM_CACHE to a writable folder.")


def load(network: Simplified, widest: int, folder: PathLike) -> Route | None:
    """Return the stored route after checking it against the network, or None if there is no valid one."""
    path = Path(folder) / _name(network, widest)
    try:
        record = json.loads(path.read_bytes())
        if record["version"] > FORMAT_VERSION:
            log.warning(f"{path} is from a later msdsim, and is ignored. Upgrade to use it.")
            return None
        tree = Tree(tuple((int(left), int(right)) for left, right in record["merges"]))
        route = Route(tree, tuple(int(form, 16) for form in record["sliced"]), int(record["widest_shared"]))
        if _fits(network, route, widest):
            return route
    except OSError:
        return None
    except (ValueError, KeyError, TypeError, RecursionError, OverflowError):
        pass
    log.warning(f"{path} is damaged, and is ignored. The circuit will be planned again.")
    return None


def _fits(network: Simplified, route: Route, widest: int) -> bool:
    field = network.field
    tree = route.tree
    merged = sorted(child for node, *children in tree.merges() for child in children if child < node)
    if tree.leaves != len(network.leaves) or merged != list(range(tree.root)) or route.widest_shared > widest:
        return False
    variables = max(field.length(form) for leaf in [*network.leaves, [0]] for form in leaf)
    if any(form < 0 or field.length(form) > variables or field.times(form, 1) != form for form in route.sliced):
        return False
    return len(FormBasis(field, route.sliced)) == len(route.sliced) and Stages(network, route).upper.width <= widest
