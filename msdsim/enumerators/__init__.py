"""Code to exact weight enumerator: the first half of the theory road."""
