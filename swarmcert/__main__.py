"""`python -m swarmcert` is the `swarmcert` command."""

from swarmcert.cli import main

main()
