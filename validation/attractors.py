"""attractors.py PROTOCOL…: a line of JSON for each code, with its attractors held against its simulated circuit."""

import json
import sys

import msdsim

for name in sys.argv[1:]:
    found = msdsim.attractors(name).to_dict()
    for attractor in found["attractors"]:
        eps = attractor["threshold"] / 2
        try:
            result = msdsim.simulate(name, state=attractor["state"], eps=eps, time_limit=120)
            attractor["simulated"] = {"eps": eps, "eps_out": result.points[0].eps_out, "agrees": result.agrees}
        except msdsim.LimitError as error:
            attractor["simulated"] = {"refused": str(error)}
    print(json.dumps(found), flush=True)
