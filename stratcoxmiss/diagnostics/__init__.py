"""Every warning and note about a fit."""
