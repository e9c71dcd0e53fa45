"""Named arrays on their way into a file, and checked on their way out."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from neqstack.arrays import Ints
from neqstack.formats.hdf5.container import Arrays

Named = Iterator[tuple[str, Any]]
_SHORT = 8  # bytes


def text(texts: Sequence[str] | pa.StringArray) -> Any:
    """UTF-8 of one width, padded with zero bytes. HDF5 writes that far faster than ragged text."""
    if not isinstance(texts, pa.Array):
        return np.array([each.encode(errors="replace") for each in texts], dtype=np.bytes_)
    width = max(pc.max(pc.binary_length(texts)).as_py(), 1)
    padded = pc.ascii_rpad(texts.cast(pa.large_string()), width, "\0")
    return np.frombuffer(padded.buffers()[2], f"S{width}", len(texts))


def label_datasets(labels: Mapping[str, pa.Array], at: str) -> Named:
    """Rows' dates as seconds, and their other labels as codes. The least number means none."""
    for name, column in labels.items():
        if name == "date":
            dates = column.to_numpy(zero_copy_only=False).astype("datetime64[s]")
            yield f"{at}labels/date", dates.astype(np.int64)
        elif column.null_count < len(column):
            texts, codes = _coded(column.cast(pa.string()))
            yield f"{at}labels/{name}/texts", text(texts)
            yield f"{at}labels/{name}/codes", codes


def _coded(column: pa.StringArray) -> tuple[pa.StringArray, Ints]:
    """Short labels are quicker to write row by row than to search for their repeats."""
    if not column.null_count and pc.max(pc.binary_length(column)).as_py() <= _SHORT:
        return column, np.arange(len(column), dtype=np.int32)
    encoded = column.dictionary_encode()
    return encoded.dictionary, encoded.indices.fill_null(-1).to_numpy()


class MalformedError(Exception):
    """The datasets do not fit together."""


class Datasets:
    """The datasets below one path. Kernels trust their indices, so all are checked here."""

    def __init__(self, arrays: Arrays, at: str) -> None:
        self.arrays, self.at = arrays, at

    def has(self, name: str) -> bool:
        return self.at + name in self.arrays

    def names(self, name: str) -> pa.StringArray:
        try:
            return pa.array(self.array(name, "S", None), pa.binary()).cast(pa.string())
        except pa.ArrowInvalid:
            raise MalformedError(f"{self.at}{name} is not UTF-8") from None

    def below(self, name: str) -> Self:
        return type(self)(self.arrays, f"{self.at}{name}/")

    def numbered(self, name: str, member: str) -> Iterator[Self]:
        index = 0
        while f"{self.at}{name}/{index}/{member}" in self.arrays:
            yield self.below(f"{name}/{index}")
            index += 1

    def array(self, name: str, kinds: str, *shape: int | tuple[int, ...] | None) -> Any:
        """A dataset of one of these types. Each extent is a number, a choice, or open."""
        array = self.arrays.get(self.at + name)
        self.require(array is not None and array.dtype.kind in kinds, name)
        assert array is not None
        self.require(array.ndim == len(shape), name)
        for found, wanted in zip(array.shape, shape, strict=True):
            self.require(wanted is None or found in np.atleast_1d(wanted), name)
        return array

    def floats(self, name: str, *shape: int | tuple[int, ...] | None) -> Any:
        array = self.array(name, "f", *shape)
        self.require(np.isfinite(array).all(), name)
        return array.astype(float, copy=False)

    def indices(self, name: str, low: int, high: int, *shape: int | tuple[int, ...] | None) -> Any:
        array = self.array(name, "iu", *shape)
        self.require(not array.size or low <= array.min() <= array.max() < high, name)
        return array.astype(np.int32, copy=False)

    def texts(self, name: str, count: int | None = None) -> list[str]:
        return [each.decode(errors="replace") for each in self.array(name, "S", count)]

    def labels(self, count: int) -> dict[str, pa.Array]:
        found, group = {}, self.below("labels")
        if group.has("date"):
            found["date"] = pa.array(group.array("date", "i", count).astype("datetime64[s]"))
        for name in ("line", "session", "group"):
            if group.has(f"{name}/codes"):
                texts = group.names(f"{name}/texts")
                codes = group.indices(f"{name}/codes", -1, len(texts), count)
                found[name] = texts.take(pa.array(codes, mask=codes < 0))
        return found

    def require(self, holds: Any, name: str) -> None:
        if not holds:
            raise MalformedError(f"{self.at}{name} is missing or does not fit")
