"""Proofs of lower bounds: sums of squares in the user's own modes, and their check. docs/proofs.md explains both.

| module | job |
|---|---|
| `verifier` | checks a proof in exact arithmetic. It imports nothing else, and no other module can make it err |
| `hints` | which symmetry it should apply to which string |
| `reading` | unpacks a file for it, within limits on the size |
| `statement` | what a file claims, in words |
| `letters` | operators in the letters of a proof |
| `identity` | what a proof is made from |
| `multipliers`, `fitting` | find the terms that vanish on the class of states |
| `writing` | the file |
| `duals` | a solver's dual point, made positive and feasible |
| `averaging`, `merging` | its blocks as squares in the user's modes |
| `states` | a model's class of states |
| `from_result` | all those steps |
| `from_growth` | the same for the conditions "auto" |
| `unwrapping` | from the torus that stands in for an infinite lattice, to that lattice |
| `comparison` | whether a proof is about a given model |
| `public` | `write_proof` and `verify_proof` |
"""

from rdmcvx.proofs.public import check_provable, verify_proof, write_proof

__all__ = ["check_provable", "verify_proof", "write_proof"]
