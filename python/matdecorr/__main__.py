"""`python -m matdecorr` is the command `matdecorr`."""

from matdecorr.cli import main

if __name__ == "__main__":
    main(prog_name="matdecorr")
