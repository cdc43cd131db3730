"""Messages that carry the names of options as data, so that the command can spell them as flags.

A `Message` is a string in Python's wording, fit for any exception or warning. Join its pieces with ``+``;
an f-string would keep the text alone.

>>> error = ValueError("The value -99 is far from all others. Pass " + option("nodata", -99) + ".")
>>> print(error)
The value -99 is far from all others. Pass nodata=-99.
>>> error.args[0].parts[1]
Option(text='nodata=-99', name='nodata', value=-99)
"""

from typing import Any, NamedTuple


class Option(NamedTuple):
    text: str
    name: str
    value: Any
    """``...`` if the message gives none."""


class Advice(NamedTuple):
    text: str
    command: str
    """What the command says in place of the text."""


Part = str | Option | Advice


class Message(str):
    parts: tuple[Part, ...]

    def __new__(cls, *pieces: Part) -> "Message":
        parts = tuple(part for each in pieces for part in (each.parts if isinstance(each, Message) else (each,)))
        message = super().__new__(cls, "".join(part if isinstance(part, str) else part.text for part in parts))
        message.parts = parts
        return message

    def __add__(self, other: str) -> "Message":
        return Message(self, other)

    def __radd__(self, other: str) -> "Message":
        return Message(other, self)


def option(name: str, value: Any = ...) -> Message:
    """``halo=`` or ``halo=64``; for the command, ``--halo`` or ``--halo 64``."""
    return Message(Option(f"{name}=" if value is ... else f"{name}={value!r}", name, value))


def named(name: str) -> Message:
    """``halo``, as the subject of a sentence; for the command, ``--halo``."""
    return Message(Option(name, name, ...))


def advice(python: str, command: str = "") -> Message:
    """Words that only Python can follow, and what the command says in their place."""
    return Message(Advice(python, command))
