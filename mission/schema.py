"""Validated TOML: the base of every table, and messages that point at the key."""

import codecs
import difflib
import math
import tomllib
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError

from .errors import InputError, read_bytes

_LARGEST_TOML_BYTES = 10_000_000

Triple = tuple[float, float, float]
Square = tuple[Triple, Triple, Triple]
IDENTITY: Square = ((1, 0, 0), (0, 1, 0), (0, 0, 1))


def _unit_length(vector: Triple) -> Triple:
    length = math.hypot(*vector)
    if length == 0:
        raise ValueError("a direction cannot be [0, 0, 0]")
    return (vector[0] / length, vector[1] / length, vector[2] / length)


Direction = Annotated[Triple, AfterValidator(_unit_length)]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


AnyTable = TypeVar("AnyTable", bound=Table)


def bundled(folder: str) -> dict[str, Path]:
    """The TOML files that ship in a folder of `data`, by name."""
    return {path.stem: path for path in sorted(Path(str(files("attpipe.data") / folder)).glob("*.toml"))}


def locate(name_or_path: str | Path, folder: str) -> Path:
    """A user's file, or else the bundled one of that name."""
    path, known = Path(name_or_path), bundled(folder)
    if path.is_file():
        return path
    if str(name_or_path) in known:
        return known[str(name_or_path)]
    raise InputError(path, f"no such file, and not one of the bundled {folder} ({', '.join(known)})")


def read_toml(path: Path) -> dict[str, Any]:
    content = read_bytes(path, _LARGEST_TOML_BYTES)
    encoding = "utf-16" if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    try:
        return tomllib.loads(content.decode(encoding))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(path, f"line {line} is not UTF-8 text; save the file as UTF-8") from error
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(path, f"not valid TOML: {error}") from error


def validate(table: type[AnyTable], content: dict[str, Any], source: str | Path) -> AnyTable:
    try:
        return table.model_validate(content, context={"folder": Path(source).parent})
    except ValidationError as error:
        problems = error.errors()
        # A misspelt key also leaves its proper key missing; the first is the cause.
        unknown = [problem for problem in problems if problem["type"] == "extra_forbidden"]
        raise InputError(
            source, "; ".join(_describe(table, problem) for problem in (unknown or problems)[:5])
        ) from None


def plain_cause(error: Exception) -> str:
    """Why a stored document cannot be used, in our words and not in those of pydantic or of Python."""
    if isinstance(error, ValidationError):
        return "; ".join(_describe(Table, problem) for problem in error.errors()[:5])
    if isinstance(error, KeyError):
        return f"{error} is missing"
    return str(error).partition("\n")[0] if isinstance(error, ValueError) else "a value is of the wrong kind or size"


def _describe(table: type[BaseModel], problem: Any) -> str:
    location = problem["loc"]
    if problem["type"] == "union_tag_invalid":
        return f"'{location[0]}': '{problem['ctx']['tag']}' is not one of {problem['ctx']['expected_tags']}"
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location).lstrip(".")
    if problem["type"] == "extra_forbidden":
        nearest = difflib.get_close_matches(str(location[-1]).lower(), _keys_at(table, location[:-1]), n=1, cutoff=0)
        return f"unknown key '{key}'" + (f"; the nearest valid key is '{nearest[0]}'" if nearest else "")
    if problem["type"] == "missing":
        return f"'{key}' is missing"
    cause = problem["msg"].removeprefix("Value error, ")
    return f"'{key}': {cause}" if key else cause


def _keys_at(table: type[BaseModel], location: tuple[int | str, ...]) -> list[str]:
    tables = [table]
    for part in location:
        fields = [each.model_fields[part] for each in tables if isinstance(part, str) and part in each.model_fields]
        tables = [inner for field in fields for inner in _tables_in(field.annotation)] or tables
    return [key for each in tables for key in each.model_fields]


def _tables_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _tables_in(argument)
