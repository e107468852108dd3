"""The reference run: what a circuit does without noise, and so what is to be asked of it with noise."""
