"""This Griffe extension adds the shared keywords to the reference.

Griffe reads the source without running it, so it sees only `**options` where `msdsim.api.public` adds keywords at run
time. The extension asks each public function for its real signature, and lists those keywords with their meanings.
"""

import inspect
import pkgutil

import griffe

from msdsim.api.options import OPTIONS

_LATER_SECTIONS = (griffe.DocstringSectionReturns, griffe.DocstringSectionRaises, griffe.DocstringSectionExamples)


class SharedKeywords(griffe.Extension):
    """The keywords get a section of their own, after the function's own arguments."""

    def on_function(self, *, func: griffe.Function, **_: object) -> None:
        if not func.docstring or all(one.callable_path != "msdsim.api.public.public" for one in func.decorators):
            return
        names = inspect.signature(pkgutil.resolve_name(func.path)).parameters
        keywords = [
            griffe.DocstringParameter(name, description=OPTIONS[name].meaning, annotation=OPTIONS[name].annotation)
            for name in names
            if name not in func.parameters
        ]
        if keywords:
            sections = func.docstring.parsed
            place = next((at for at, one in enumerate(sections) if isinstance(one, _LATER_SECTIONS)), len(sections))
            sections.insert(place, griffe.DocstringSectionOtherParameters(keywords, title="Keywords:"))
