"""Calls from one kernel to another that is chosen at run time, so that only the kernels in use are compiled."""

from typing import Any

import numba
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


class Signature:
    """The arguments that a family of kernels share, given by example. The kernels return nothing.

    In a kernel, `call(address, (arguments...))` runs the one at an address.
    """

    def __init__(self, *examples: Any) -> None:
        self._types = argument_types = tuple(map(numba.typeof, examples))

        def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            convention = context.call_conv
            pointer = convention.get_function_type(types.none, argument_types).as_pointer()
            callee, values = builder.inttoptr(arguments[0], pointer), cgutils.unpack_tuple(builder, arguments[1])
            convention.call_function(builder, callee, types.none, argument_types, values)
            return context.get_dummy_value()

        def call(_: Any, address: Any, arguments: Any) -> Any:
            return types.none(types.int64, types.Tuple(argument_types)), emit

        self.call: Any = intrinsic(call)

    def address(self, kernel: Any) -> int:
        """Return the address of the kernel's machine code, which is compiled or loaded now."""
        kernel.compile(self._types)
        compiled = kernel.overloads[self._types]
        return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))
