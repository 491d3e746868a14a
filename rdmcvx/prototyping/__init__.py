"""Tools for trying out a condition: is it necessary, and how far is it violated?"""

from rdmcvx.prototyping.checking import Counterexample, check
from rdmcvx.prototyping.slack import violations

__all__ = ["Counterexample", "check", "violations"]
