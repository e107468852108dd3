"""These MkDocs hooks build the site from pages that are written to be read in the repository.

The site keeps the repository's layout, so a relative link means the same in both. It holds the pages, every file that
they link to, and a page of reference for each public name.
"""

import dataclasses
import inspect
import re
import typing
from collections.abc import Iterator
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import msdsim

ROOT = Path(__file__).parents[2]
NAMES = [name for name in msdsim.__all__ if not name.startswith("_")]
_PARTS = "api/parts.md"
_PART_OPTIONS = {
    "heading_level": 2,
    "members": False,
    "inherited_members": False,
    "show_bases": True,
    "show_root_full_path": False,
    "separate_signature": False,
    "show_signature": False,
}
_LIST_ITEM = re.compile(r"(?:[-*]|\d+\.) ")


def on_config(config: MkDocsConfig) -> None:
    """Add a tab that lists the public functions and classes."""
    functions = [name for name in NAMES if inspect.isfunction(getattr(msdsim, name))]
    groups = {"Functions": functions, "Classes": [name for name in NAMES if name not in functions]}
    sections = [{title: [{name: _locate_reference(name)} for name in names]} for title, names in groups.items()]
    config.nav.insert(-1, {"Python API": [*sections, {"Parts of results": _PARTS}]})


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Return the theme's files, the pages, whatever the pages link to, and the reference."""
    site = [file for file in files if file.src_dir != config.docs_dir]
    for path in sorted(_follow_links([ROOT / "README.md", *ROOT.glob("docs/*.md")])):
        site.append(File(path.relative_to(ROOT).as_posix(), str(ROOT), config.site_dir, config.use_directory_urls))
    for name in NAMES:
        site.append(File.generated(config, _locate_reference(name), content=_write_reference_page(name)))
    site.append(File.generated(config, _PARTS, content=_write_parts_page()))
    return Files(site)


def on_page_markdown(markdown: str, **_: object) -> str:
    """Translate GitHub's Markdown to Python-Markdown's, and link each `msdsim.NAME` to its reference."""
    lines, in_code, previous = [], False, "blank"
    for line in markdown.splitlines():
        if line.lstrip().startswith("```"):
            in_code, previous = not in_code, "text"
            line = line.removesuffix(" manual")  # That word only tells the tests not to run the block.
        elif not in_code:
            kind = _classify(line, previous)
            if kind != previous and (kind in ("list", "table") or previous == "table"):
                lines.append("")  # GitHub needs no blank line around a list or a table, but Python-Markdown does.
            if kind == "table":
                line = re.sub(r"`[^`]+`", lambda code: code[0].replace(r"\|", "|"), line)
            if kind != "heading":
                line = re.sub(rf"(?<!\[)`(msdsim\.(?:{'|'.join(NAMES)}))`", r"[`\1`][\1]", line)
            previous = kind
        lines.append(line)
    return "\n".join(lines)


def _classify(line: str, previous: str) -> str:
    """Return the kind of block that a line belongs to, given the kind of the line before it."""
    if not line.strip():
        return "blank"
    if line.startswith("#"):
        return "heading"
    if line.startswith("|"):
        return "table"
    return "list" if _LIST_ITEM.match(line) or previous == "list" else "text"


def _follow_links(pages: list[Path]) -> set[Path]:
    """Return these pages and every file that their links reach. MkDocs reports a link to a missing file."""
    found: set[Path] = set()
    while pages:
        path = pages.pop().resolve()
        if path not in found and path.is_file():
            found.add(path)
            if path.suffix == ".md":
                pages += [path.parent / link for link in re.findall(r"\]\(([^)#]+)", path.read_text("utf-8"))]
    return found


def _write_reference_page(name: str) -> str:
    """Return a name's page. A class shows its constructor only if that is documented, so a result shows none."""
    member = getattr(msdsim, name)
    is_constructed = "Args:" in f"{member.__doc__}{member.__init__.__doc__}"
    return f"::: msdsim.{name}\n    options: {{merge_init_into_class: {is_constructed}}}"


def _write_parts_page() -> str:
    """Return the page for the records inside results, such as a simulation's points, which have no public name."""
    results = [kind for name in NAMES if hasattr(kind := getattr(msdsim, name), "to_dict")]
    parts = sorted(
        {part for kind in results for part in _find_records(kind)} - {*results}, key=lambda one: one.__name__
    )
    entries = [f"::: {part.__module__}.{part.__name__}\n    options: {_PART_OPTIONS}" for part in parts]
    introduction = "The fields of results hold these records. Read their attributes, but do not import their classes."
    return "\n\n".join(["# Parts of results", introduction, *entries])


def _find_records(annotation: object) -> Iterator[type]:
    """Yield each dataclass that a type mentions, and those that their fields in the JSON mention in turn."""
    inner = typing.get_args(annotation)
    if isinstance(annotation, type) and dataclasses.is_dataclass(annotation):
        yield annotation
        inner = tuple(field.type for field in dataclasses.fields(annotation) if field.repr)
    for one in inner:
        yield from _find_records(one)


def _locate_reference(name: str) -> str:
    """Return the path of a name's page. Some file systems cannot tell `Code` from `code` within one folder."""
    return f"api/{'functions' if name.islower() else 'classes'}/{name}.md"
