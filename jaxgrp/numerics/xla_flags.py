"""Settings that XLA takes only for a whole process. So the command line makes them, and the library never does."""

import importlib.metadata

_OPTIONS = (
    # Compile each loop as one function, as JAX 0.12 does unasked. JAX 0.10 otherwise starts each operation of a loop
    # by itself, which can take half the time of a Kijima II search.
    f"xla_cpu_small_while_loop_byte_threshold={10**9}",
    # Unrolling takes a fifth of a search's compiling, and gains little when it runs.
    "xla_cpu_disable_loop_unrolling",
)


def command_flags() -> str:
    """The command's `XLA_FLAGS`."""
    if not importlib.metadata.version("jaxlib").startswith("0.10."):
        return ""
    return f"--xla_backend_extra_options={','.join(_OPTIONS)}"
