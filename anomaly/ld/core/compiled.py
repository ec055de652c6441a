"""The kernel decorators.

Importing this module imports numba, which takes a third of a second: keep it out of the modules that
`anomaly --help` loads.
"""

from anomaly.ld.core.numba_internals import compiler

# Without numba's runtime a kernel cannot allocate or return arrays, and in exchange passing a named tuple
# of arrays to a helper costs no atomic reference counts, which would otherwise dominate a per-packet loop.
kernel = compiler()

# A small helper of kernels. LLVM inlines it, which compiles much faster than numba's own inlining.
inlined = compiler(inline=True)

allocating_kernel = compiler(allocates=True)

# Only compiled code may call these. Having no entry from Python halves their compile time.
subroutine = compiler(from_python=False)
inlined_subroutine = compiler(from_python=False, inline=True)
