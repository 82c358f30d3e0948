"""`python -m polyray`."""

from polyray._cli import main

main()
