"""The text that a report takes from the plan and the data: arms, labels, units, levels, terms and titles."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass

import pandas as pd
from pydantic import BaseModel

from .text import plain

# These fields hold our own sentences, in which only what is quoted is a user's.
_SENTENCES = {"message", "topic", "description", "details", "derived", "met", "unmet"}
_QUOTED = re.compile(r'"((?:[^"\\]|\\.)*)"')


def users_text(*sources: object) -> frozenset[str]:
    """Each line that is not all ASCII, from a plan, a trial's summary, result tables or plain strings."""
    lines = (line.strip() for text in _strings(sources, False) for line in plain(text).split("\n"))
    return frozenset(line for line in lines if not line.isascii())


def _strings(value: object, in_sentences: bool) -> Iterator[str]:
    if isinstance(value, str):
        yield from _QUOTED.findall(value) if in_sentences else [value]
    elif isinstance(value, BaseModel):
        yield from _strings(value.model_dump(), in_sentences)
    elif isinstance(value, pd.DataFrame):
        # Most tables of an analysis are empty.
        texts = [] if value.empty else [name for name, dtype in value.dtypes.items() if dtype.kind not in "iufb"]
        for name in texts:
            yield from _strings(list(value[name].unique()), name in _SENTENCES)
    elif is_dataclass(value):
        for field in fields(value):
            yield from _strings(getattr(value, field.name), field.name in _SENTENCES)
    elif isinstance(value, Mapping):
        yield from _strings(list(value.items()), in_sentences)
    elif isinstance(value, list | tuple):
        for member in value:
            yield from _strings(member, in_sentences)
