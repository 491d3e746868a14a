"""Slow checks against published numbers and other solvers. Run them from the checkout: python -m validation.NAME"""
