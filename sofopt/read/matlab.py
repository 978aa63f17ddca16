"""Variables of a MATLAB file. This module runs as a process of its own.

A damaged file can crash or hang the compiled readers of SciPy and HDF5, or make them allocate
without bound. Here that costs a child process, and the user's session gets a message.
"""

from __future__ import annotations

import io
import json
import math
import struct
import sys
import zlib
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from sofopt.aliases import Array
from sofopt.errors import InvalidInputError
from sofopt.limits import MAX_BINARY_BYTES, MAX_SIDE
from sofopt.read.variables import DAMAGED, NOT_NUMBERS, Entry, collect, too_much

_MEMORY_CAP = 2 * 2**30
_COMPRESSED = 15
_OBJECT = (
    "is a MATLAB object, such as an ss or tf model, which only MATLAB can read. Export its "
    "matrices there: [A,B,C,D,Ts] = ssdata(sys); save plant.mat A B C D Ts"
)


def main() -> None:
    """Read a file from standard input, and write its variables to standard output."""
    _cap_memory()
    data = sys.stdin.buffer.read()
    variables, error = {}, ""
    try:
        hdf5 = b"\x89HDF" in (data[:4], data[512:516])
        variables = collect(_version_7_3(data) if hdf5 else _version_5(data))
    except InvalidInputError as refusal:
        error = str(refusal)
    except MemoryError:
        error = str(too_much())
    except Exception:  # The readers raise nearly every kind.
        error = DAMAGED
    notes = {name: item if isinstance(item, str) else None for name, item in variables.items()}
    arrays = [item for item in variables.values() if not isinstance(item, str)]
    answer = io.BytesIO()
    np.savez(answer, *arrays, index=json.dumps({"error": error, "notes": notes}))
    sys.stdout.buffer.write(answer.getbuffer())


def _cap_memory() -> None:
    with suppress(ImportError, ValueError, OSError):  # Not every system has such limits.
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (_MEMORY_CAP, _MEMORY_CAP))


def _version_5(data: bytes) -> Iterator[Entry]:
    from scipy.io import loadmat

    if 0 not in data[:4]:  # Version 4 has no header and no compression.
        _check_unpacked_size(data)
    for name, value in loadmat(io.BytesIO(data)).items():
        if name.startswith("__"):
            continue
        if type(value) is np.ndarray and value.dtype.names and value.size == 1:
            for field in value.dtype.names:
                yield _loaded(f"{name}.{field}", value[field].item())
        else:
            yield _loaded(name, value)


def _check_unpacked_size(data: bytes) -> None:
    order, position, total = "<" if data[126:128] == b"IM" else ">", 128, 0
    while position + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, position)
        position += 8 + size
        if kind != _COMPRESSED:
            continue
        unpacker = zlib.decompressobj()
        for start in range(position - size, min(position, len(data)), 2**14):
            total += len(unpacker.decompress(data[start : min(start + 2**14, position)]))
            if total > MAX_BINARY_BYTES:
                raise too_much()


def _loaded(name: str, value: Any) -> Entry:
    from scipy.io.matlab import MatlabObject, MatlabOpaque

    if isinstance(value, MatlabOpaque) and name == "None":
        name = value.flat[0][0].decode("latin-1")  # Where SciPy leaves an object's name.
    if isinstance(value, MatlabObject | MatlabOpaque):
        return name, (), _OBJECT
    if hasattr(value, "toarray"):
        return name, value.shape, lambda: _dense(value)
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "biufc":
        return name, (), NOT_NUMBERS
    return name, value.shape, lambda: value


def _dense(sparse: Any) -> Array:
    sparse = sparse.tocsc()
    sparse.check_format(full_check=True)
    return sparse.toarray()


def _version_7_3(data: bytes) -> Iterator[Entry]:
    try:
        import h5py
    except ImportError:
        raise InvalidInputError(
            "A MATLAB v7.3 file needs h5py. Run pip install h5py, "
            "or save it in MATLAB with the option -v7."
        ) from None
    for name, node in _members(h5py.File(io.BytesIO(data), "r")).items():
        if isinstance(node, h5py.Group) and _class(node) == "struct":
            yield from (_stored(f"{name}.{key}", item) for key, item in _members(node).items())
        else:
            yield _stored(name, node)


def _members(group: Any) -> dict[str, Any]:
    """Return what the group holds itself. Links and outside storage lead to other files."""
    import h5py

    links = {name: group.get(name, getlink=True) for name in group if not name.startswith("#")}
    nodes = {name: group[name] for name, link in links.items() if isinstance(link, h5py.HardLink)}
    if len(nodes) < len(links) or any(
        isinstance(node, h5py.Dataset) and (node.external or node.is_virtual)
        for node in nodes.values()
    ):
        raise InvalidInputError("The file links to data elsewhere. Save the matrices themselves.")
    return nodes


def _class(node: Any) -> str:
    kind = node.attrs.get("MATLAB_class", b"")
    return kind.decode() if isinstance(kind, bytes) else str(kind)


def _stored(name: str, node: Any) -> Entry:
    import h5py

    kind = _class(node)
    if "MATLAB_sparse" in node.attrs:
        parts = _members(node)
        shape = int(node.attrs["MATLAB_sparse"]), parts["jc"].size - 1
        return name, shape, lambda: _stored_sparse(parts, shape)
    if kind in ("", "char", "cell", "struct", "function_handle"):
        return name, (), NOT_NUMBERS  # Without a class, rows cannot be told from columns.
    if not isinstance(node, h5py.Dataset) or not kind.startswith(
        ("double", "single", "logical", "int", "uint")
    ):
        return name, (), _OBJECT
    if node.attrs.get("MATLAB_empty"):
        return name, (0, 0), lambda: np.zeros((0, 0))
    return name, node.shape[::-1], lambda: _numbers(node).T


def _stored_sparse(parts: dict[str, Any], shape: tuple[int, int]) -> Array:
    from scipy.sparse import csc_array

    if "data" not in parts:
        return np.zeros(shape)
    values, rows, starts = (_numbers(parts[key]).ravel() for key in ("data", "ir", "jc"))
    return _dense(csc_array((values, rows.astype(int), starts.astype(int)), shape))


def _numbers(dataset: Any) -> Array:
    if math.prod(dataset.shape) > MAX_SIDE**2 or dataset.dtype.itemsize > 16:
        raise too_much()
    values = np.asarray(dataset[()])
    return values["real"] + 1j * values["imag"] if values.dtype.names else values + 0


if __name__ == "__main__":
    main()
