"""Questions to a model, to a result or to a proposed condition.

| module | question |
|---|---|
| `properties/` | What are a state's observables? `rdmcvx.properties` is their public face |
| `optimise` | How far can an observable range? Which allowed 2-RDM is nearest to given data? |
| `fractional` | What is the energy at a fractional number of electrons? |
| `checking` | Does a condition hold for exact states, or for a given 2-RDM? It uses `slack` and `exact_states` |
"""

from rdmcvx.analysis.checking import Counterexample, check, violations
from rdmcvx.analysis.fractional import energy_curve
from rdmcvx.analysis.optimise import nearest_rdm2, observable_bounds

__all__ = ["Counterexample", "check", "energy_curve", "nearest_rdm2", "observable_bounds", "violations"]
