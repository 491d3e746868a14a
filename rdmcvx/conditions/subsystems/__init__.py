"""Subsystem constraints: part of a system has at least the energy that its share of the electrons allows."""
