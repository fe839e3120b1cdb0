"""The former place of `read_panel`."""

from rsi_seq.io.read.reader import read_panel

__all__ = ["read_panel"]
