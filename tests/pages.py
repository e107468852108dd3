"""Run the examples of a Markdown page in order, in the current folder. A block marked `sh manual` is not run."""

import doctest
import math
import re
import subprocess


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```$", page.read_text())


def _is_same_word(one, other):
    """Compare two words. Numbers must match to six digits, since later ones depend on the processor's rounding."""
    try:
        return math.isclose(float(one), float(other), rel_tol=1e-5)
    except ValueError:
        return one == other


def _is_same_text(one, other):
    one, other = (re.findall(r"\S+|\n", text) for text in (one, other))
    return len(one) == len(other) and all(map(_is_same_word, one, other))


def steps(page):
    """Yield each shell command with the output that the page shows for it, or None."""
    for language, block in re.findall(r"(?ms)^```(sh|console)\n(.*?)^```$", page.read_text()):
        yield from [(block, None)] if language == "sh" else re.findall(r"(?m)^\$ (.*)\n((?:(?!\$ ).*\n)*)", block)


def outputs(commands, environment=None):
    """Return each command's output. One shell runs them all, so that a block can use what an earlier one defines."""
    script = "".join(f"{command}\nprintf '\\0'\n" for command in commands)
    shell = subprocess.run(
        ["bash", "-ec", script], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, env=environment
    )
    assert shell.returncode == 0, shell.stdout
    # A slow machine shows its progress, and a first run says that it compiles.
    return re.sub(r"(?m)(?:^|(?<=\0))(?:[\w ]+: \d+%|Compiling).*\n", "", shell.stdout).split("\0")[:-1]


def misprinted(steps, environment=None):
    """Return the commands whose output is not the one shown, each with its real output."""
    commands, shown = zip(*steps, strict=True) if steps else ((), ())
    found = zip(commands, shown, outputs(commands, environment), strict=True)
    return [(command, real) for command, wanted, real in found if not (wanted is None or _is_same_text(wanted, real))]


def failed_in_python(page):
    examples = doctest.DocTestParser().get_doctest("".join(blocks(page, "pycon")), {}, page.name, None, 0)
    return doctest.DocTestRunner().run(examples).failed


def broken_links(page):
    """Yield the links to a file that does not exist, or to a heading that the file lacks."""
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", re.sub(r"`[^`\n]+`", "", page.read_text())):
        target = page.parent / (path or page.name)
        headings = re.findall(r"(?m)^#+ (.*)", target.read_text()) if anchor and target.exists() else []
        anchors = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
        if not target.exists() or (anchor and anchor not in anchors):
            yield f"{path}#{anchor}"
