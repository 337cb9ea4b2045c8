"""The seven published estimates: two likelihood fits, their ridges, and the mixes."""
