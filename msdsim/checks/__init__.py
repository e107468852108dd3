"""Where the two roads meet: named checks that return findings."""
