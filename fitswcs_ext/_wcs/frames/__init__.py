"""The reference frames of celestial, spectral and time axes, and the observer."""
