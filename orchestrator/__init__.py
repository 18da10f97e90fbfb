"""One run: scenario, routes, plan, worlds, sensors, scoring, recording, fleets and the lockstep."""

from orchestrator.own_agents import claim_agents_package

claim_agents_package()
