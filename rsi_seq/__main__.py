"""`python -m rsi_seq`, for a machine where the script is not on the PATH."""

from rsi_seq.cli.app import main

if __name__ == "__main__":
    main()
