"""Observables of any `State`. `rdmcvx.properties` lists them for users, and for the packages above."""
