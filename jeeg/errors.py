"""How jeeg speaks to its user: errors, warnings and notes."""

import difflib
import logging
import unicodedata
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

logger = logging.getLogger("jeeg")
_heard: ContextVar[tuple[list[str], bool]] = ContextVar("heard")


class JeegError(ValueError):
    """Bad input. The message is one line that names the cause and the fix."""


class JeegWarning(UserWarning):
    """Something that may make a score misleading."""


def warn(message: str) -> str:
    """Warn of a problem, and return the message so that the caller can record it."""
    warnings.warn(printable(message), JeegWarning, stacklevel=3)
    return message


def note(message: str) -> str:
    """Say what was done on the user's behalf, and return the message so that the caller can record it."""
    heard, aloud = _heard.get(([], True))
    heard.append(message)
    if aloud:  # the warning level is the lowest that Python shows without configuration
        logger.warning("note: %s", printable(message))
    return message


@contextmanager
def hearing_notes(aloud: bool = True) -> Iterator[list[str]]:
    """Gather the notes of a block, so that they can be said again later or elsewhere."""
    heard: list[str] = []
    token = _heard.set((heard, aloud))
    try:
        yield heard
    finally:
        _heard.reset(token)


@contextmanager
def silence_notes() -> Iterator[None]:
    """Around work that repeats what has been noted and warned of already."""
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", JeegWarning)
            yield
    finally:
        logger.setLevel(level)


def printable(text: str) -> str:
    """Text on one line, with control characters spelled out so that a terminal does not act on them."""
    return "".join(repr(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cs") else c for c in text)


def listing(names: Iterable[object], limit: int = 8) -> str:
    """Names joined by commas, cut short after `limit`."""
    texts = [str(name) for name in names]
    rest = f" and {len(texts) - limit} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + rest


def one_of(what: str, value: object, allowed: Collection[str]) -> str:
    """Return `value` if it is allowed; otherwise refuse it, naming the nearest valid choice."""
    if isinstance(value, str) and value in allowed:
        return value
    spellings = {name.lower(): name for name in allowed}
    nearest = difflib.get_close_matches(str(value).lower(), list(spellings), n=1, cutoff=0.5)
    hint = f" Did you mean {spellings[nearest[0]]!r}?" if nearest else ""
    raise JeegError(f"unknown {what} {value!r}.{hint} Choose from: {listing(allowed, 40) or 'none'}.")
