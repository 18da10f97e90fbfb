"""Scenarios, the lockstep, worlds, recording, scoring, reports, studies and the command line."""

from orchestrator.own_agents import claim_agents_package

claim_agents_package()
