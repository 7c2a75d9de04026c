"""Rerun all three papers. docs/reproduction.md explains each verdict."""

import ferreira
import kls
import lins
from ledger import main

if __name__ == "__main__":
    main(lins.reproduce, ferreira.reproduce, kls.reproduce, description=__doc__)
