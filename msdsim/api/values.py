"""Read the numbers that a user gives as one value, a list or a range."""

import json
import re
import sys
from typing import Any

import numpy as np

from msdsim.api.sources import Values
from msdsim.base import limits
from msdsim.base.balls import as_typed
from msdsim.base.errors import InputError, log, option
from msdsim.base.files import PathLike, plain_typography, read_text


def probabilities(flag: str, given: Values, most: float = 1.0) -> list[float]:
    """Read one value, a list, `START:STOP:COUNT` in equal steps, or `START:STOP:COUNT:log` in equal ratios."""
    if isinstance(given, str) and ":" in given:
        return _range(flag, given, most)
    _refuse_lookalikes(flag, given)
    values = numbers(flag, given)
    if not 1 <= len(values) <= limits.EPS_VALUES:
        raise InputError(f"{flag} has {len(values)} values. Give from 1 to {limits.EPS_VALUES}.")
    for value in values:
        if not 0 <= value <= most:
            raise InputError(f"{flag} is {value}, which is not between 0 and {most:.6g}. Give a value such as 0.1.")
    return values


def read_saved_error(flag: str, path: PathLike) -> list[float]:
    """Read the logical error from the JSON of `simulate`, between the ends of its 95% interval if it has one."""
    remedy = "Save one point with `msdsim simulate --circuit FILE --json`, or give numbers."
    text = read_text(path)
    try:
        points = json.loads(text)["points"]
        error = float(points[0]["logical_error"])
        low, high = map(float, points[0].get("error_interval") or (error, error))
    except (ValueError, LookupError, TypeError) as cause:
        raise InputError(f"{flag} is {path}, which holds no logical error. {remedy}") from cause
    if len(points) > 1:
        raise InputError(f"{flag} is {path}, which holds {len(points)} points. {remedy}")
    if low != high:
        log.warning(
            f"The error in {path} is an estimate, {error:.3g}. The first point and the last are the ends of its 95% "
            "interval."
        )
    return probabilities(flag, list(dict.fromkeys([low, error, high])))


def _range(flag: str, given: str, most: float) -> list[float]:
    plain, is_logarithmic = re.subn(r"(?i):\s*log\s*$", "", given)
    bounds = numbers(flag, plain.replace(":", ","))
    if len(bounds) != 3 or not 1 <= bounds[2] <= limits.EPS_VALUES or bounds[2] % 1:
        raise InputError(
            f"{flag} is {given}. Write START:STOP:COUNT or START:STOP:COUNT:log, "
            f"with a count from 1 to {limits.EPS_VALUES}."
        )
    start, stop = probabilities(flag, bounds[:2], min(most, sys.float_info.max))
    count = int(bounds[2])
    if not is_logarithmic:
        step = (as_typed(stop) - as_typed(start)) / max(1, count - 1)
        return [float(as_typed(start) + number * step) for number in range(count)]
    if not (start and stop):
        raise InputError(f"{flag} is {given}, and a logarithmic range cannot reach 0. Give two positive ends.")
    return [float(f"{value:.14g}") for value in np.geomspace(start, stop, count)]  # Rounding makes 1e-3 exact.


def _refuse_lookalikes(flag: str, given: Any) -> None:
    """Refuse a decimal comma or a nested list. Each would parse as a list of numbers, and is seldom meant as one."""
    if isinstance(given, str) and (comma := re.search(r"(?<![\d.eE+-])0,(0\d|[2-9]|1\d)[\d]*(?![\d]*[.eE])", given)):
        raise InputError(
            f"{flag} is {given}. Is `{comma[0]}` a decimal comma? Write {comma[0].replace(',', '.')} for one number, "
            "or put a space after the comma for a list."
        )
    if isinstance(given, str) and given.strip() == "0,1":
        log.warning(f"{flag} 0,1 is taken as the two values 0 and 1. For one tenth, write 0.1.")
    if _is_nested(given):
        raise InputError(
            f"{flag} is a nested list. Is it meant as one value for each input? Use {option('eps_each')} for that. "
            "In a flat list here, each value is one point."
        )


def _is_nested(given: Any) -> bool:
    if isinstance(given, str):
        return given.count("[") + given.count("(") > 1
    is_list = isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim > 0)
    return is_list and any(np.ndim(item) for item in given)


def numbers(flag: str, given: Any) -> list[float]:
    try:
        cells = re.findall(r"[^\s,()\[\]]+", plain_typography(given)) if isinstance(given, str) else np.ravel(given)
        return [float(cell) + 0.0 for cell in cells]  # The sum turns −0 into 0.
    except (TypeError, ValueError):
        raise InputError(
            f"{flag} is {given!r}, which is not a list of numbers. Write them as in 0.05,0.1,0.2."
        ) from None
