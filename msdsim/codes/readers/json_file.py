"""Read a code from a JSON object, such as the one that `msdsim code --json` prints."""

import json
import re
from typing import Any

from msdsim.base.errors import InputError
from msdsim.base.files import one_line
from msdsim.codes.readers.matrices import Reading
from msdsim.codes.readers.objects import code_from_object
from msdsim.codes.stabilizer import StabilizerCode


def recognises(text: str) -> bool:
    return bool(re.match(r'\s*\{\s*"[^"]*"\s*:', _uncommented(text)))


def _uncommented(text: str) -> str:
    """Remove the comments, Markdown fences and trailing commas that people add to JSON. Line numbers are preserved."""
    return re.sub(r",(?=\s*[\]}])", "", re.sub(r"(?m)^[ \t]{0,80}(//|#|```).*", "", text))


def _with_unique_keys(pairs: list[tuple[str, Any]], text: str) -> dict[str, Any]:
    """Refuse a repeated key, since JSON would keep only its last value."""
    content: dict[str, Any] = {}
    for key, value in pairs:
        if key in content and content[key] != value:
            line = text.count("\n", 0, text.rfind(json.dumps(key, ensure_ascii=False))) + 1
            raise InputError(f"The key `{one_line(key[:40])}` is repeated at line {line}. Merge its values into one.")
        content[key] = value
    return content


def code_from_text(text: str, reading: Reading) -> StabilizerCode:
    try:
        content = json.loads(_uncommented(text), object_pairs_hook=lambda pairs: _with_unique_keys(pairs, text))
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(f"The JSON breaks at line {error.lineno}: {error.msg}. Correct it.") from error
    except (RecursionError, ValueError) as error:
        raise InputError("The JSON is nested too deeply, or holds a huge number. Simplify it.") from error
    return code_from_object(content, reading)
