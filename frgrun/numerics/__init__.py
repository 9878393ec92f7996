"""Numerical tools that the schemes share. They know no equation and no grid."""
