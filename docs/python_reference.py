"""Prints docs/python.md from the docstrings. `make reference` runs it, and a test fails if the page is stale."""

import inspect
import re

import msdsim
from msdsim.api.options import OPTIONS

MEANINGS = {name: option.meaning for name, option in OPTIONS.items()}

print("""# Python reference
`make reference` writes this page from the docstrings, which `help()` also shows. [Commands](commands.md) lists the keys
of each result.""")


def describe(heading, member):
    """A keyword that several functions share is only named here, and is explained once at the end."""
    text = inspect.getdoc(member) or ""
    shared = [name for name, meaning in MEANINGS.items() if f"    {name}: {meaning}" in text]
    for name in shared:
        text = text.replace(f"    {name}: {MEANINGS[name]}\n", "")
    if inspect.isroutine(member) and callable(member):  # A cached property is a routine, and has no signature.
        own = [name for name in inspect.signature(member).parameters if name not in ("self", *shared)]
        heading += f"({', '.join(own + ['...'] * bool(shared))})"
    text = re.sub(r"(?m)^Args:\n", "", re.sub(r"(?ms)^>>>.*", "", text))
    text = re.sub(r"(?m)^    (\w+): ", r"- `\1`: ", re.sub(r"Returns:\n +", "\nReturns: ", text))
    if shared:
        text += f"\n\nShared keywords: {', '.join(f'`{name}`' for name in shared)}."
    print(re.sub(r"\n{3,}", "\n\n", f"\n{heading}`\n{text}").rstrip())


members = {name: getattr(msdsim, name) for name in msdsim.__all__}
for name, kind in members.items():
    if inspect.isclass(kind):
        describe(f"## `{name}", kind)
        for attribute in vars(kind):
            is_field = attribute in getattr(kind, "__dataclass_fields__", ())  # The class's docstring explains those.
            if (attribute[0] != "_" and not is_field) or (name, attribute) == ("Experiment", "__init__"):
                describe(f"### `{name}.{attribute}".removesuffix(".__init__"), getattr(kind, attribute))
print("\n## Functions")
for name, function in members.items():
    if inspect.isfunction(function):
        describe(f"### `{name}", function)
print("\n## Shared keywords\n" + "\n".join(f"- `{name}`: {meaning}" for name, meaning in MEANINGS.items()))
