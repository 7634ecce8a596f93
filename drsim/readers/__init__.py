"""Readers of users' files. A new format is one module, and one entry here or one call."""

from typing import TypeVar

from drsim.core.errors import InputError
from drsim.readers.archives import Compressed, Zip
from drsim.readers.delimited import DelimitedText
from drsim.readers.entsoe import Entsoe
from drsim.readers.files import FORMATS, DataFile, Format
from drsim.readers.green_button import GreenButton
from drsim.readers.json_tables import Json
from drsim.readers.markup import Markup, WebTable, XmlWorkbook
from drsim.readers.nem12 import Nem12
from drsim.readers.omie import OmieFormat
from drsim.readers.parquet import Parquet
from drsim.readers.rows import RowFormat
from drsim.readers.weather import Epw, Pvgis, Tmy3
from drsim.readers.workbook import OldWorkbook, Workbook

__all__ = ["DataFile", "Format", "RowFormat", "register_format"]

# From the most general to the most particular, because later ones are asked first.
_BUILTIN = (
    *(DelimitedText, OmieFormat, Tmy3, Epw, Nem12),
    *(Json, Pvgis, Markup, WebTable, XmlWorkbook, Entsoe, GreenButton),
    *(Parquet, OldWorkbook, Compressed, Zip, Workbook),
)
FORMATS.update({form.name: form() for form in _BUILTIN})

Form = TypeVar("Form", bound=type[Format])


def register_format(form: Form) -> Form:
    """Let this class read the files that it recognises, ahead of the formats already there."""
    name = getattr(form, "name", None)
    if not isinstance(name, str) or any(name == each.name for each in _BUILTIN):
        raise InputError(f'{form.__name__} needs a name of its own, as name = "my logger"')
    FORMATS[name] = form()
    return form
