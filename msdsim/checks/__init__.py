"""Compare theory with simulation, in named checks that each return a finding."""
