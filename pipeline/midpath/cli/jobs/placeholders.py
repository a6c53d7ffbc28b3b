"""Environment variables and the run's date in a job file's text."""

import datetime
import os
import re

from midpath._errors import InputError

_DATE = re.compile(r"(?<!\$)\{date([+-]\d{1,5})?(?::([^{}]+))?\}")
_VARIABLE = re.compile(r"\$\{([A-Za-z_]\w*)(?::-([^{}]*))?\}")


def filled(text: str, date: datetime.date) -> str:
    """`text` with its placeholders filled in. A variable's value and its default may hold dates too."""
    text = _dated(text, date)
    if unknown := re.search(r"\$?\{[^{}]*\}?|\$[A-Za-z_]\w*", _VARIABLE.sub("", text)):
        raise InputError(
            f"{unknown[0]} is no placeholder. Write ${{NAME}}, ${{NAME:-default}}, {{date}}, {{date-1}} "
            "or {date:%Y/%m/%d}."
        )
    return _VARIABLE.sub(lambda found: _dated(_variable(*found.groups()), date), text)


def _variable(name: str, default: str | None) -> str:
    """An empty variable counts as unset, or `${OUT}/scores` would be a folder at the root."""
    if (value := os.environ.get(name) or default) is None:
        raise InputError(f"The environment variable {name} is not set. Set it, or write ${{{name}:-default}}.")
    return value


def _dated(text: str, date: datetime.date) -> str:
    return _DATE.sub(lambda found: format(date + datetime.timedelta(int(found[1] or 0)), found[2] or ""), text)
