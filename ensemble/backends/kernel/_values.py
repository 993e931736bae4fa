"""A number in each lane. Python's operators on it write LLVM's instructions."""

import functools
import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from ._code import Code


class Unsupported(Exception):
    """The function cannot be made into a kernel. The message says why."""


def held_as(dtype: Any) -> Any:
    """The type of number that stands for one of JAX's types."""
    return np.dtype(np.uint64) if str(dtype) == "key<fry>" else dtype


@functools.cache
def scalar_type(dtype: Any) -> str:
    dtype = np.dtype(dtype) if isinstance(dtype, str | type) else dtype
    kind = getattr(dtype, "kind", "")
    if kind == "b":
        return "i1"
    if kind in ("i", "u"):
        return f"i{8 * dtype.itemsize}"
    if dtype in (np.float32, np.float64):
        return "float" if dtype == np.float32 else "double"
    raise Unsupported(f"it uses numbers of type {dtype}")


def constant_text(number: Any) -> str:
    if number.dtype.kind == "f":  # exactly, and as a double whatever the type
        return f"{scalar_type(number.dtype)} 0x{int(np.float64(number).view(np.uint64)):016X}"
    return f"{scalar_type(number.dtype)} {int(number)}"


def _operation(
    fold: Callable[..., Any], real: str, signed: str, unsigned: str = "", neutral: int | None = None
) -> Callable[["Value", Any], "Value"]:
    """An operator: its instruction for each kind of number, and the operand that changes none."""

    def apply(a: "Value", b: Any) -> "Value":
        b = a.like(b)
        if a.known is not None and b.known is not None:
            with np.errstate(all="ignore"):
                result = fold(a.known, b.known)
            return a.code.constant(result, result.dtype)
        if neutral is not None and b.known == neutral:
            return a
        if neutral is not None and a.known == neutral and fold is not operator.sub:
            return b
        name = {"f": real, "i": signed}.get(a.dtype.kind, unsigned or signed)
        return a.code.value(f"{name} {a.typed}, {b.name}", bool if "cmp" in name else a.dtype)

    return apply


class Value:
    """`known` is the number, if it is a constant that all lanes share."""

    __slots__ = ("code", "dtype", "known", "name")

    def __init__(self, code: "Code", name: str, dtype: np.dtype, known: Any = None) -> None:
        self.code, self.name, self.dtype, self.known = code, name, dtype, known

    @property
    def typed(self) -> str:
        return f"{self.code.type(self.dtype)} {self.name}"

    def like(self, other: Any) -> "Value":
        """`other` as a value. A plain number takes this one's type."""
        return other if isinstance(other, Value) else self.code.constant(other, self.dtype)

    # `contract` allows a fused multiply-add, and no other liberty.
    __add__ = __radd__ = _operation(operator.add, "fadd contract", "add", neutral=0)
    __sub__ = _operation(operator.sub, "fsub contract", "sub", neutral=0)
    __mul__ = __rmul__ = _operation(operator.mul, "fmul contract", "mul", neutral=1)
    __truediv__ = _operation(operator.truediv, "fdiv", "")
    __or__ = _operation(operator.or_, "", "or", neutral=0)
    __xor__ = _operation(operator.xor, "", "xor", neutral=0)
    __lshift__ = _operation(operator.lshift, "", "shl")
    __rshift__ = _operation(operator.rshift, "", "ashr", "lshr")
    __lt__ = _operation(operator.lt, "fcmp olt", "icmp slt", "icmp ult")
    __le__ = _operation(operator.le, "fcmp ole", "icmp sle", "icmp ule")
    __gt__ = _operation(operator.gt, "fcmp ogt", "icmp sgt", "icmp ugt")
    __ge__ = _operation(operator.ge, "fcmp oge", "icmp sge", "icmp uge")
    equals = _operation(operator.eq, "fcmp oeq", "icmp eq")
    differs = _operation(operator.ne, "fcmp une", "icmp ne")
    _and = _operation(operator.and_, "", "and")

    def __and__(self, other: Any) -> "Value":
        other = self.like(other)
        for a, b in ((self, other), (other, self)):
            if a.dtype == bool and a.known is not None:
                return b if a.known else a
        return self._and(other)

    def __rsub__(self, other: Any) -> "Value":
        return self.like(other) - self

    def __rtruediv__(self, other: Any) -> "Value":
        return self.like(other) / self

    def __neg__(self) -> "Value":
        if self.known is not None and self.dtype.kind == "f":
            return self.like(-self.known)
        real = self.dtype.kind == "f"
        return self.code.value(f"fneg {self.typed}", self.dtype) if real else 0 - self

    def __invert__(self) -> "Value":
        return self ^ ~np.zeros((), self.dtype)

    def __abs__(self) -> "Value":
        if self.dtype.kind == "f":
            return self.code.intrinsic("fabs", self)
        return (self < 0).select(-self, self)

    def __bool__(self) -> bool:
        raise TypeError("Lanes may disagree. Use `select`.")

    def select(self, yes: Any, no: Any) -> "Value":
        """`yes` in the lanes where this is true, and `no` in the rest. One must be a value."""
        model = yes if isinstance(yes, Value) else no
        yes, no = model.like(yes), model.like(no)
        if self.known is not None or yes.name == no.name:
            return yes if self.known else no
        return self.code.value(f"select {self.typed}, {yes.typed}, {no.typed}", yes.dtype)

    def at_least(self, low: Any) -> "Value":
        """The larger of the two. NaN here stays NaN."""
        return (self < low).select(low, self)

    def at_most(self, high: Any) -> "Value":
        return (self > high).select(high, self)

    def view(self, dtype: Any) -> "Value":
        """The same bits, as another type of the same size."""
        if np.dtype(dtype).itemsize != self.dtype.itemsize:
            raise Unsupported("it reads bits as a type of another size")
        return self._cast("bitcast", np.dtype(dtype))

    def astype(self, dtype: Any) -> "Value":
        old, new = self.dtype, np.dtype(dtype)
        if new == old:
            return self
        if new.kind == "b":
            return self.differs(0)
        if old.kind == "f" and new.kind != "f":
            return self._rounded(new)
        if self.known is not None:
            return self.code.constant(self.known, new)
        if old.kind == "f":
            return self._cast("fpext" if new.itemsize > old.itemsize else "fptrunc", new)
        if new.kind == "f":
            return self._cast("sitofp" if old.kind == "i" else "uitofp", new)
        if new.itemsize > old.itemsize or old.kind == "b":
            return self._cast("sext" if old.kind == "i" else "zext", new)
        return self._cast("trunc" if new.itemsize < old.itemsize else "bitcast", new)

    def _rounded(self, dtype: np.dtype) -> "Value":
        """Towards 0. As in JAX, NaN gives 0, and what is out of range gives the nearest end."""
        ends = np.iinfo(dtype)
        whole = self._cast("fptosi" if dtype.kind == "i" else "fptoui", dtype)
        whole = (self >= float(ends.max)).select(ends.max, whole)
        whole = (self <= float(ends.min)).select(ends.min, whole)
        return self.differs(self).select(0, whole)

    def _cast(self, instruction: str, dtype: np.dtype) -> "Value":
        return self.code.value(f"{instruction} {self.typed} to {self.code.type(dtype)}", dtype)
