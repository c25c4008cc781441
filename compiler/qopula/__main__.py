"""`python -m qopula`."""

from qopula.cli import main

if __name__ == "__main__":
    main()
