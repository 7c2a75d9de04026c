from jaxgrp.cli import main

main()
