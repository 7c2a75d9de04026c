"""Rerun all three papers, and fit the field data if they are here. docs/reproduction.md explains each verdict."""

import ferreira
import field_data
import kls
import lins
from ledger import main

if __name__ == "__main__":
    main(lins.reproduce, ferreira.reproduce, kls.reproduce, field_data.reproduce, description=__doc__)
