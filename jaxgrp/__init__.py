"""Generalized renewal processes on JAX: fit, check and simulate repairable systems.

Names load on first use, so importing this package imports no JAX and changes no setting. `__init__.pyi` lists them.
"""

import lazy_loader

__version__ = "0.4.0"

__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name not in ("optimize", "plots", "policies", "pure")]
