"""A setting that XLA takes only for a whole process. So the command line makes it, and the library never does."""

import importlib.metadata


def command_flags() -> str:
    """The command's `XLA_FLAGS`: compile each loop as one function, as JAX 0.12 does unasked.

    JAX 0.10 otherwise starts each operation of a loop by itself, which can take half the time of a Kijima II search.
    """
    if not importlib.metadata.version("jaxlib").startswith("0.10."):
        return ""
    return f"--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold={10**9}"
