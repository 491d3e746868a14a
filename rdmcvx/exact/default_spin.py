"""What is said about a spin that was a default and not a choice."""

from __future__ import annotations

from rdmcvx.exact.trial_states import Trial
from rdmcvx.systems import Spin, System, data_of

# A state of another spin must be lower by more than this share of the energy, or it may just be degenerate.
_DEGENERATE = 1e-10


def applies(system: System, chosen: Spin | None) -> bool:
    """Whether the default holds, given the `spin` that a model or an exact solution was asked for."""
    if not data_of(system).spin_is_default:
        return False
    leaves_sz_fixed = chosen == "free" and system.sz is not None
    return chosen is None or leaves_sz_fixed


def restriction(system: System, what: str) -> str:
    """The statement that `what`, such as "the bound", does not cover other spins."""
    held = f"Sz = {system.sz:g}" if isinstance(system.spin, str) else f"spin {system.spin:g}"
    return f"{what} is for {held} only, which was the default"


def undercut(system: System, energy: float, trial: Trial) -> str:
    """The statement that the trial state lies below `energy`, or nothing if it does not."""
    margin = _DEGENERATE * max(abs(energy), data_of(system).expansion.scale)
    if not trial.energy < energy - margin:
        return ""
    if isinstance(system.spin, str):
        other = f"Sz = {trial.sz:g}"
        advice = "give the numbers of up and down electrons, or MS2 in an FCIDUMP"
    else:
        other = f"spin {trial.sz:g} or more"
        advice = "set spin to a number or to 'free'"
    return f"a state with {other} lies lower, at {trial.energy:.6f}: {advice}"
