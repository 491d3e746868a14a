"""The variational two-particle density matrix method."""
