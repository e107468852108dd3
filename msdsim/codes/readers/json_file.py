"""Reads a code from a JSON object, such as the one that `msdsim code --json` prints."""

import json
import re

from msdsim.base.errors import InputError
from msdsim.codes.readers.matrices import Reading
from msdsim.codes.readers.objects import code_from_object
from msdsim.codes.stabilizer import StabilizerCode


def recognises(text: str) -> bool:
    return bool(re.match(r'\s*\{\s*"[^"]*"\s*:', _uncommented(text)))


def _uncommented(text: str) -> str:
    """JSON has no comments, fences or trailing commas, but people write them. Lines keep their numbers."""
    return re.sub(r",(?=\s*[\]}])", "", re.sub(r"(?m)^[ \t]{0,80}(//|#|```).*", "", text))


def code_from_text(text: str, reading: Reading) -> StabilizerCode:
    try:
        content = json.loads(_uncommented(text))
    except json.JSONDecodeError as error:
        raise InputError(f"The JSON breaks at line {error.lineno}: {error.msg}. Correct it.") from error
    except (RecursionError, ValueError) as error:
        raise InputError("The JSON is nested too deeply, or holds a huge number. Simplify it.") from error
    return code_from_object(content, reading)
