"""MATLAB and NumPy files: named arrays to columns. Nothing in them is unpickled or run."""

import io
import math
import zipfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from ...mission.errors import InputError
from ...numerics.vectors import Array
from ..content import LARGEST_BYTES, check_size, check_unpacked_size
from .blocks import UNNAMED, Block
from .names import is_time_name

MATLAB, NUMPY = b"MATLAB 5", b"\x93NUMPY"
_DEEPEST = 8
_WIDEST_UNTURNED = 32  # a lone matrix with more columns than this, and than rows, has a sample in each column


def is_numpy_archive(names: list[str]) -> bool:
    return bool(names) and all(name.endswith(".npy") for name in names)


def matlab_blocks(path: Path, content: bytes) -> list[Block]:
    from scipy.io import loadmat, whosmat

    check_size(path, sum(math.prod(shape) for _, shape, _ in whosmat(io.BytesIO(content))) // 100, 100)
    variables = loadmat(io.BytesIO(content), simplify_cells=True)
    advice = "MATLAB's table and datetime objects cannot be read, so save plain arrays, or use writetable"
    return _blocks(path, {name: each for name, each in variables.items() if not name.startswith("__")}, advice)


def numpy_blocks(path: Path, content: bytes) -> list[Block]:
    advice = "arrays of Python objects are not read, because they can run code"
    if content.startswith(NUMPY):
        return _blocks(path, {"": _plain_array(content)}, advice)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_unpacked_size(path, sum(member.file_size for member in archive.infolist()), LARGEST_BYTES)
        arrays = {name.removesuffix(".npy"): _plain_array(archive.read(name)) for name in archive.namelist()}
    return _blocks(path, arrays, advice)


def _plain_array(content: bytes) -> Array | None:
    try:
        return np.load(io.BytesIO(content), allow_pickle=False)
    except ValueError as error:
        if "allow_pickle" in str(error):
            return None
        raise


def _blocks(path: Path, variables: dict[str, Any], advice: str) -> list[Block]:
    """Arrays of one length are one table. A structure with a time of its own is a table by itself."""
    arrays = dict(each for name, value in variables.items() for each in _arrays(name, value, 0))
    if not arrays:
        raise InputError(path, f"holds no array of numbers; {advice}")
    lengths = Counter(len(each) for each in arrays.values() if each.ndim == 1)
    arrays = {name: _by_rows(each, lengths) for name, each in arrays.items()}
    dated = {name.rpartition(".")[0] for name in arrays if is_time_name(name.rpartition(".")[2])}
    groups: dict[tuple[str, int], dict[str, Array]] = {}
    for name, array in arrays.items():
        owner = max((each for each in dated if name.startswith(f"{each}.")), key=len, default="")
        groups.setdefault((owner, len(array)), {})[name] = array
    return [_block(path, owner, group) for (owner, _), group in groups.items()]


def _arrays(name: str, value: Any, depth: int) -> Iterator[tuple[str, Array]]:
    """Structures are opened, and their fields named with dots. Scalars and objects are passed over."""
    if isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
        value = {key: [each.get(key) for each in value] for key in value[0]}
    if isinstance(value, np.ndarray) and value.dtype.names:
        value = {key: value[key] for key in value.dtype.names} if type(value) is np.ndarray else None
    if isinstance(value, dict):
        for key, inner in value.items() if depth < _DEEPEST else ():
            yield from _arrays(f"{name}.{key}".lstrip("."), inner, depth + 1)
    elif isinstance(value, list | np.ndarray):
        try:
            array = np.squeeze(value.tolist() if isinstance(value, np.ndarray) and value.dtype == object else value)
        except ValueError:  # cells of different sizes
            return
        if array.ndim in (1, 2) and array.size and array.dtype.kind in "biufUSM":
            yield name, array


def _by_rows(array: Array, lengths: Counter[int]) -> Array:
    """Orient an array with a sample in each row, as the vectors beside it show, or else its shape."""
    rows, columns = len(array), array.shape[-1]
    if array.ndim == 1 or lengths[rows] > lengths[columns]:
        return array
    turned = lengths[columns] > lengths[rows] or (columns > rows and (columns > _WIDEST_UNTURNED or rows in (3, 4)))
    return array.T if turned else array


def _block(path: Path, owner: str, arrays: dict[str, Array]) -> Block:
    columns: dict[str, Array] = {}
    for name, array in arrays.items():
        check_size(path, len(array), len(columns) + array[0].size)
        if array.ndim == 1:
            columns[name or UNNAMED.format(1)] = array
        else:
            lone = len(arrays) == 1  # a matrix that stands alone is a table with no header
            columns |= {UNNAMED.format(n + 1) if lone else f"{name}[{n}]": each for n, each in enumerate(array.T)}
    header, cells = [name.removeprefix(f"{owner}.") for name in columns], list(columns.values())
    return Block(header, lambda place: _arrow(cells[place]), len(cells[0]), (owner,) if owner else ())


def _arrow(column: Array) -> pa.ChunkedArray:
    if column.dtype.kind in "SU":
        texts = (cell.decode(errors="replace") if isinstance(cell, bytes) else cell for cell in column.tolist())
        return pa.chunked_array([[cell.encode(errors="replace").decode() for cell in texts]], pa.string())
    plain: Any = {"M": "datetime64[ns]", "f": float}.get(column.dtype.kind, column.dtype.newbyteorder("="))
    return pa.chunked_array([pa.array(column.astype(plain))])
