"""The cutting-plane loop, and the searches for violated conditions that feed it."""

from rdmcvx.cuts.loop import Cuts

__all__ = ["Cuts"]
