"""Jobs without worker processes, which take long to start and see nothing that a test has patched."""

import json

from orchestrator.record.files import write_whole
from platoonlab.jobs.local import LocalPool


def perform_jobs_here(monkeypatch, tmp_path_factory):
    """They end in the reverse of their order."""

    def perform(_, jobs):
        for key, job in reversed(jobs.items()):
            folder = tmp_path_factory.mktemp("job")
            for name, content in job.files.items():
                write_whole(folder / name, content)
            yield key, json.loads(json.dumps(job.function(folder / "scenario.yaml", job.arguments)))

    monkeypatch.setattr(LocalPool, "perform", perform)
