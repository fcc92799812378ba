"""Trying a site's devices and maps before anything is written to them."""
