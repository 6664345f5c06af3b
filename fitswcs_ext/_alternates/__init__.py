"""Alternate descriptions for other frames: affine, Lorentz and Doppler."""

from .affine import transform
from .doppler_shift import doppler
from .lorentz import boost
from .tables import SharedData

__all__ = ["SharedData", "boost", "doppler", "transform"]
