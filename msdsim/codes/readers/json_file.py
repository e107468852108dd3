"""Reads a code from a JSON object, such as the one that `msdsim code --json` prints."""

import json

from msdsim.base.errors import InputError
from msdsim.codes.readers.matrices import Reading
from msdsim.codes.readers.objects import code_from_object
from msdsim.codes.stabilizer import StabilizerCode


def recognises(text: str) -> bool:
    return text.lstrip().startswith("{") and '":' in text.replace('" :', '":')


def code_from_text(text: str, reading: Reading) -> StabilizerCode:
    try:
        content = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"The JSON breaks at line {error.lineno}: {error.msg}. Correct it.") from error
    except (RecursionError, ValueError) as error:
        raise InputError("The JSON is nested too deeply, or holds a huge number. Simplify it.") from error
    return code_from_object(content, reading)
