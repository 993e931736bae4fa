"""LLVM's assembly language, written one instruction at a time, for several lanes at once."""

import contextlib
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ._values import Unsupported, Value, constant_text, scalar_type

_NAME = re.compile(r"%v\d+")
_ALIGNMENT = 64


class TooLarge(Unsupported):
    """The kernel would take longer to compile than it could save."""

    def __init__(self) -> None:
        super().__init__("it is too large to gain")


class Module:
    """What the functions of one kernel share: their lanes, their memory and their constants."""

    def __init__(self, lanes: int, limit: int, threads: int = 1) -> None:
        """Past `limit` instructions in all, the kernel is given up.

        On a GPU there is one lane, and the `threads` of a warp share the memory in their place.
        """
        self.lanes, self.room, self.for_gpu = lanes, limit, threads > 1
        self.members = lanes * threads
        self.bytes = 0  # of the memory that each function is given
        self.lines: dict[str, None] = {}
        self._constants: dict[bytes, str] = {}

    def allocate(self, size: int) -> int:
        """The offset of `size` new bytes in the memory."""
        offset = self.bytes
        self.bytes += -(-size // _ALIGNMENT) * _ALIGNMENT
        return offset

    def constant(self, array: np.ndarray) -> str:
        """A pointer to a copy of `array`."""
        data = array.tobytes()
        name = self._constants.setdefault(data, f"@constant{len(self._constants)}")
        text = "\\" + data.hex("\\")
        self.lines[f'{name} = private constant [{len(data)} x i8] c"{text}", align 8'] = None
        return name

    def require(self, instructions: int) -> None:
        if instructions > self.room:
            raise TooLarge

    def __str__(self) -> str:
        return "\n".join(self.lines)


class Code:
    """The body of a function `name(ptr %memory, ptr %arrays, i32 %thread)`.

    Lanes cannot branch apart. So a branch runs if any lane needs it, and a loop until none does,
    and `mask` tells which lanes mean it.
    """

    def __init__(self, module: Module, name: str, *, unrolls: bool = False) -> None:
        """A function that `unrolls` its short loops runs faster, and compiles more slowly."""
        self.module, self.lanes, self.name, self.unrolls = module, module.lanes, name, unrolls
        self.mask = self.constant(True, bool)
        self._lines: list[tuple[str | None, str]] = []
        self._known: list[dict[str, str]] = [{}]  # pure instructions, by enclosing block
        self._block, self._count = "entry", 0

    def type(self, dtype: Any) -> str:
        return f"<{self.lanes} x {scalar_type(dtype)}>"

    def constant(self, number: Any, dtype: Any) -> Value:
        """`number` in every lane."""
        with np.errstate(all="ignore"):
            known = np.asarray(number).astype(dtype)[()]
        return Value(self, f"splat ({constant_text(known)})", known.dtype, known)

    def by_lane(self, numbers: np.ndarray) -> Value:
        return Value(self, f"<{', '.join(map(constant_text, numbers))}>", numbers.dtype)

    def emit(self, text: str, *, pure: bool = True) -> str:
        """The name of an instruction's result. A pure one is written once, however often asked."""
        if pure:
            for known in self._known:
                if text in known:
                    return known[text]
        name = self._new("%v")
        self._add(name, text)
        if pure:
            self._known[-1][text] = name
        return name

    def value(self, text: str, dtype: Any, *, pure: bool = True) -> Value:
        return Value(self, self.emit(text, pure=pure), np.dtype(dtype))

    def do(self, text: str) -> None:
        """An instruction with no result, which is always kept."""
        self._add(None, text)

    def places(self, offset: int, stride: int) -> list[str]:
        """Each lane's pointer into the memory, where members are `stride` bytes apart."""
        base = "%memory"
        if self.module.for_gpu:
            base = self.emit(f"getelementptr [{stride} x i8], ptr {base}, i32 %thread")
        starts = (offset + lane * stride for lane in range(self.lanes))
        return [self.emit(f"getelementptr i8, ptr {base}, i64 {x}") for x in starts]

    def declare(self, declaration: str) -> None:
        self.module.lines[f"declare {declaration}"] = None

    def intrinsic(self, name: str, *values: Value) -> Value:
        dtype = values[0].dtype
        suffix = f"v{self.lanes}{'f' if dtype.kind == 'f' else 'i'}{8 * dtype.itemsize}"
        head = f"{self.type(dtype)} @llvm.{name}.{suffix}"
        self.declare(f"{head}({', '.join(self.type(dtype) for _ in values)})")
        return self.value(f"call {head}({', '.join(x.typed for x in values)})", dtype)

    def lane(self, value: Value, lane: int) -> str:
        """One lane of `value`, with its type."""
        if value.known is not None:
            return constant_text(value.known)
        return (
            f"{scalar_type(value.dtype)} {self.emit(f'extractelement {value.typed}, i32 {lane}')}"
        )

    def count(self, mask: Value, *, below: bool = False) -> Value:
        """How many lanes of `mask` are set; or, for each lane, how many `below` it."""
        bits = self.emit(f"zext i{self.lanes} {self._bits(mask)} to i64")
        first = self.value(f"insertelement {self.type(np.int64)} poison, i64 {bits}, i32 0", "i8")
        spread = f"shufflevector {first.typed}, {first.typed}, {self.constant(0, 'i4').typed}"
        counted = self.value(spread, np.int64)
        if below:
            counted &= self.by_lane(2 ** np.arange(self.lanes, dtype=np.int64) - 1)
        return self.intrinsic("ctpop", counted).astype(np.int32)

    def when(
        self, mask: Value, body: Callable[[], Sequence[Value]], otherwise: Sequence[Value] = ()
    ) -> list[Value]:
        """The results of `body` in the lanes of `mask`, and `otherwise` in the rest."""
        mask, before, after = mask & self.mask, self._block, self._new("b")
        with self._entered(mask, after):
            merged = [mask.select(*pair) for pair in zip(body(), otherwise, strict=True)]
            last = self._block
            self.do(f"br label %{after}")
        self._open(after)
        return [
            old
            if new.name == old.name
            else self.value(_phi(old, before, new, last), old.dtype, pure=False)
            for old, new in zip(otherwise, merged, strict=True)
        ]

    def loop(
        self,
        goes_on: Callable[[list[Value]], Value],
        body: Callable[[list[Value]], Sequence[Value]],
        first: Sequence[Value],
        *,
        together: bool = False,
    ) -> list[Value]:
        """Like `lax.while_loop`. `together` promises that all lanes take as many turns."""
        before, top, after = self._block, self._new("b"), self._new("b")
        self.do(f"br label %{top}")
        self._open(top)
        place = len(self._lines)
        carried = [self.value("", x.dtype, pure=False) for x in first]  # filled in below
        mask = goes_on(carried) & self.mask
        with self._entered(mask, after, self.mask if together else mask):
            pairs = list(zip(body(carried), carried, strict=True))
            following = [new if together else mask.select(new, old) for new, old in pairs]
            for i, (old, new) in enumerate(zip(first, following, strict=True)):
                self._lines[place + i] = (carried[i].name, _phi(old, before, new, self._block))
            self.do(f"br label %{top}")
        self._open(after)
        return carried

    @property
    def scope(self) -> object:
        """Stands for the innermost branch or loop."""
        return self._known[-1]

    def close(self, linkage: str = "internal") -> None:
        """Add the function to its module, without the instructions that nothing needs."""
        texts = {name: text for name, text in self._lines if name}
        needed, waiting = set(), [text for name, text in self._lines if not name]
        while waiting:
            for name in _NAME.findall(waiting.pop()):
                if name not in needed:
                    needed.add(name)
                    waiting.append(texts[name])
        body = [
            f"{name} = {text}" if name else text
            for name, text in self._lines
            if not name or name in needed
        ]
        arguments = "ptr noalias %memory, ptr noalias %arrays, i32 %thread"
        head = f"define {linkage} void @{self.name}({arguments})"
        attributes = f'noinline nounwind "min-legal-vector-width"="{64 * self.lanes}"'
        self.module.lines["\n".join([f"{head} {attributes} {{", "entry:", *body, "ret void }"])] = (
            None
        )

    @contextlib.contextmanager
    def _entered(self, mask: Value, after: str, inner: Value | None = None) -> Iterator[None]:
        """A block that is skipped, for `after`, unless a lane of `mask` is set."""
        block, outer = self._new("b"), self.mask
        wanted = self.emit(f"icmp ne i{self.lanes} {self._bits(mask)}, 0")
        self.do(f"br i1 {wanted}, label %{block}, label %{after}")
        self._open(block)
        self._known.append({})
        self.mask = mask if inner is None else inner
        yield
        self._known.pop()
        self.mask = outer

    def _bits(self, mask: Value) -> str:
        return self.emit(f"bitcast {mask.typed} to i{self.lanes}")

    def _open(self, block: str) -> None:
        self._block = block
        self.do(f"{block}:")

    def _new(self, prefix: str) -> str:
        self._count += 1
        return f"{prefix}{self._count}"

    def _add(self, name: str | None, text: str) -> None:
        self.module.require(1)
        self.module.room -= 1
        self._lines.append((name, text))


def _phi(one: Value, its_block: str, other: Value, other_block: str) -> str:
    choices = f"[{one.name}, %{its_block}], [{other.name}, %{other_block}]"
    return f"phi {one.code.type(one.dtype)} {choices}"
