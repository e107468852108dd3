"""The census counts the light words of an extended QR code by orbits. docs/theory.md gives the method and its proof."""
