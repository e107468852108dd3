"""The orbit census of an extended QR code. docs/theory.md gives the method and its proof."""
