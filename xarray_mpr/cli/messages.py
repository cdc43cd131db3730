"""Spells the package's messages for someone who has flags, and no Python."""

from ..wording import Advice, Message, Option, Part
from .arguments import flags


def _flag(option: Option) -> str:
    flag, value = flags().get(option.name), option.value
    if flag is None:
        return option.text
    if value is ... or value is True:
        return flag
    values = value if isinstance(value, tuple | list) else [value]
    return " ".join([flag, *(str(each).lower() if each is None or each is False else str(each) for each in values)])


def _spelled(part: Part) -> str:
    if isinstance(part, Advice):
        return part.command
    return _flag(part) if isinstance(part, Option) else part


def in_flags(said: BaseException | str) -> str:
    """An error or a warning. All but the options and the advice in it stays as it is."""
    first = said.args[0] if isinstance(said, BaseException) and len(said.args) == 1 else said
    return "".join(map(_spelled, first.parts)) if isinstance(first, Message) else str(said)
