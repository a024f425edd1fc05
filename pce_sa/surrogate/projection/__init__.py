"""Coefficients by quadrature on a grid."""
