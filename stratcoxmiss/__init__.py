"""The stratified Cox model when the stratum is unknown for some subjects."""

__version__ = "0.1.0"
