"""A forked child inherits XLA without its threads, and would wait for them for ever.

Such a child may still run a kernel that its parent compiled, and a child that was forked before
XLA started has an XLA of its own. So only the use of an inherited XLA is refused.
"""

import inspect
import os

import jax

from ..definition import InputError

# JAX reports each of these stages as it begins, and each needs threads.
_COMPILING = (
    "/jax/core/compile/jaxpr_to_mlir_module_duration",
    "/jax/core/compile/backend_compile_duration",
)
_OUR_PACKAGES = ("ensemble", "fitting", "popcycles")

_xla_had_started = False
_xla_is_inherited = False


def require_own_xla() -> None:
    if _xla_is_inherited:
        raise InputError(
            "This process was forked from one that had already used JAX, so it would hang. Start "
            'it with "spawn", as in multiprocessing.get_context("spawn").Pool(). A sweep uses '
            "every core without your help."
        )


def _before_fork() -> None:
    global _xla_had_started
    _xla_had_started = _xla_has_started()


def _xla_has_started() -> bool:
    """Asking for a device would start it. But once it has, JAX refuses to change their number."""
    devices = jax.config.values["jax_num_cpu_devices"]
    try:
        jax.config.update("jax_num_cpu_devices", abs(devices) + 1)
    except RuntimeError:
        return True
    jax.config.update("jax_num_cpu_devices", devices)
    return False


def _in_child() -> None:
    global _xla_is_inherited
    if _xla_had_started and not _xla_is_inherited:
        _xla_is_inherited = True
        jax.monitoring.register_scalar_listener(_refuse_our_compiling)


def _refuse_our_compiling(event: str, value: float, **_: str | int) -> None:
    """This catches every `jit` of ours in one place, and leaves the user's own JAX code alone."""
    if event not in _COMPILING:
        return
    callers = (caller.frame.f_globals.get("__name__", "") for caller in inspect.stack(0))
    if any(name != __name__ and name.partition(".")[0] in _OUR_PACKAGES for name in callers):
        require_own_xla()


if hasattr(os, "register_at_fork"):  # Windows cannot fork
    os.register_at_fork(before=_before_fork, after_in_child=_in_child)
