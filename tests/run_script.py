"""`python run_script.py SCRIPT` runs a script whose kernels are compiled as the tests' own are."""

import runpy
import sys

from quick_build import hurry_compiling

hurry_compiling()
del sys.path[0]  # The script must manage without the tests' modules.
runpy.run_path(sys.argv[1], run_name="__main__")
