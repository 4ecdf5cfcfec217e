"""The `stresses` and `experience` sections."""

from typing import Annotated

from pydantic import Discriminator, Tag

from capmodel.spec.fields import Real, Text
from capmodel.spec.files import FileSpec


class MovesFile(FileSpec):
    """A table with a row a stress or a day, and a column a risk."""

    keys_beside = ()  # type: ignore[assignment]  # they would be top-level keys


class ExperienceFile(FileSpec):
    """A table with a row a past period: `period`, each risk's value, and the `actual` loss."""

    keys_beside = ()  # type: ignore[assignment]  # they would be top-level keys
    length: Text | None = None  # of every period, such as 1q. By default their names show it


def _form(content: object) -> str:
    """A stress may be called `file`, but its value is then a mapping."""
    names_file = isinstance(content.get("file"), str) if isinstance(content, dict) else isinstance(content, str)
    return "[other]" if names_file or isinstance(content, MovesFile) else "[number]"


_Named = Annotated[dict[Text, dict[Text, Real]], Tag("[number]")]  # these two tags are left out of an error's key
Stresses = Annotated[_Named | Annotated[MovesFile, Tag("[other]")], Discriminator(_form)]
