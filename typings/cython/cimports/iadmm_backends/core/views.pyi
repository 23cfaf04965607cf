"""A view has no `size` and no arithmetic, and only an `Out` can be written to."""

from typing import Any, Protocol, TypeAlias, TypeVar, overload

_Entry = TypeVar("_Entry", covariant=True)
_Row = TypeVar("_Row", covariant=True)

class _Read(Protocol[_Entry, _Row]):
    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def base(self) -> Any: ...
    def __len__(self) -> int: ...
    @overload
    def __getitem__(self, key: int, /) -> _Row: ...
    @overload
    def __getitem__(self, key: tuple[int, ...], /) -> _Entry: ...
    @overload
    def __getitem__(self, key: slice | tuple[int | slice, ...], /) -> Any: ...

class _Write(_Read[_Entry, _Row], Protocol[_Entry, _Row]):
    def __setitem__(self, key: Any, value: Any, /) -> None: ...

Real: TypeAlias = float
Int: TypeAlias = int
Bool: TypeAlias = bool
View: TypeAlias = _Read[float, float]
View2: TypeAlias = _Read[float, View]
View3: TypeAlias = _Read[float, View2]
Ints: TypeAlias = _Read[int, int]
Ints2: TypeAlias = _Read[int, Ints]
Mask: TypeAlias = _Read[bool, bool]
Flat: TypeAlias = View
Flat2: TypeAlias = View2
Flat3: TypeAlias = View3
Ints32: TypeAlias = Ints
Out: TypeAlias = _Write[float, float]
Out2: TypeAlias = _Write[float, Out]
Out3: TypeAlias = _Write[float, Out2]
OutInts: TypeAlias = _Write[int, int]
OutInts2: TypeAlias = _Write[int, OutInts]
OutInts32: TypeAlias = OutInts
OutMask: TypeAlias = _Write[bool, bool]
OutSingles: TypeAlias = Out
OutBytes2: TypeAlias = OutInts2

EPSILON: float

def check_signals() -> int: ...
