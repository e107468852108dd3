"""The orbit census of an extended QR code. docs/enumerators.md gives the method and its proof."""
