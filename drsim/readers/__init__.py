"""Readers of users' files. A new format is one module, and one entry here or one call."""

from typing import TypeVar

from drsim.core.errors import InputError
from drsim.readers.delimited import DelimitedText, Markup
from drsim.readers.files import FORMATS, DataFile, Format
from drsim.readers.omie import OmieFormat
from drsim.readers.rows import RowFormat
from drsim.readers.weather import Epw, Pvgis, Tmy3
from drsim.readers.workbook import Workbook

__all__ = ["DataFile", "Format", "RowFormat", "register_format"]

# From the most general to the most particular, because later ones are asked first.
_BUILTIN = (DelimitedText, Pvgis, OmieFormat, Tmy3, Epw, Markup, Workbook)
FORMATS.update({form.name: form() for form in _BUILTIN})

Form = TypeVar("Form", bound=type[Format])


def register_format(form: Form) -> Form:
    """Let this class read the files that it recognises, ahead of the formats already there."""
    name = getattr(form, "name", None)
    if not isinstance(name, str) or any(name == each.name for each in _BUILTIN):
        raise InputError(f'{form.__name__} needs a name of its own, as name = "NEM12"')
    FORMATS[name] = form()
    return form
